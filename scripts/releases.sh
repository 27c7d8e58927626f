# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # the variables of lib.sh
# What kernel/tested.txt says of a release or a series.

# point_of RELEASE: 7.3.4 for 7.3.4+deb13-rt-amd64, or for the package version 7.3.4-1.
point_of() { echo "${1%%[!0-9.]*}"; }

series_of() { point_of "$1" | cut -d. -f1,2; }

tested_rows() { grep '^[0-9]' "$top/kernel/tested.txt"; }

is_tested() { tested_rows | awk -v point="$(point_of "$1")" '$1 "" == point' | grep -qw -- "$arch"; }

# tested_series [debian|built]: oldest first.
tested_series() { tested_rows | grep -F " ${1-}" | grep -oP '^\d+\.\d+' | sort -uV; }

# is_tested_series SERIES [debian|built]
is_tested_series() { grep -qxF -- "$1" <<<"$(tested_series "${2-}")"; }

# Whether the environment asks for a series that has no image.
is_built_here() { [[ ! ${RTM_RELEASE-} ]] && is_tested_series "${RTM_SERIES-}" built; }

# in_words CONJUNCTION: turns lines into "a, b or c".
in_words() { paste -sd, | sed -E "s/,([^,]*)\$/ $1 \1/; s/,/, /g"; }

# An older series is known to lack what the module needs. A newer one may well work.
is_worth_trying() { ! is_tested_series "$1" && printf '%s\n' "$(tested_series | sed -n 1p)" "$1" | sort -CV; }

warn_of_untested_series() {
	say "warning: the module has never been tested on Linux $1. It follows the kernel's private" \
		"locking protocol, which can change and still compile; 'make test' tries it"
}
