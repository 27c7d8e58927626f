# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the scripts share: where things are, and how a cache entry is made.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${RTM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rust_rtmutex}

say() { printf '[%s] %s\n' "${0##*/}" "$*" >&2; }

die() {
	say "error: $*"
	exit 1
}

# The comment that a script begins with is its help.
usage() { sed -n '/^#/!q; 1,2d; /^# shellcheck/d; s/^# \?//p' "$0"; }

if [[ ${1-} == -h || ${1-} == --help ]]; then
	usage
	exit
fi

# What is built for, and what the guest is. The host is x86-64 either way.
# shellcheck disable=SC2034 # for the scripts
case ${RTM_ARCH:-x86-64} in
[xX]86[-_]64 | amd64 | AMD64)
	arch=x86-64 debian_arch=amd64 triple=x86_64-linux-gnu rust_target=x86_64-unknown-linux-gnu
	cross='' cxx=clang++ cc32='gcc -m32' guest_loader=/lib64/ld-linux-x86-64.so.2
	build_dir=build arch_suffix='' kbuild_arch=()
	;;
arm64 | ARM64 | aarch64 | AArch64 | AARCH64)
	arch=arm64 debian_arch=arm64 triple=aarch64-linux-gnu rust_target=aarch64-unknown-linux-gnu
	cross=$triple- cxx=$triple-g++ cc32=arm-linux-gnueabihf-gcc guest_loader=/lib/ld-linux-aarch64.so.1
	build_dir=build/arm64 arch_suffix=-arm64
	kbuild_arch=(ARCH=arm64 "CROSS_COMPILE=$cross" "CROSS_COMPILE_COMPAT=${cc32%gcc}")
	;;
*) die "RTM_ARCH is x86-64 or arm64, not '$RTM_ARCH'" ;;
esac
[[ ${RTM_IN_TOOLCHAIN:-$arch} == "$arch" ]] ||
	die "this is the toolchain for $RTM_IN_TOOLCHAIN; set RTM_ARCH=$arch outside it"

[[ ${RTM_RUSTC-} =~ ^([0-9]+\.[0-9]+\.[0-9]+)?$ ]] || die "RTM_RUSTC is a version such as 1.85.1, not '$RTM_RUSTC'"

# x86_only WHAT
x86_only() { [[ $arch == x86-64 ]] || die "$1 is for x86-64 only; unset RTM_ARCH"; }

# A short hash of standard input, to name a cache entry after its inputs.
digest() { sha256sum | cut -c1-12; }

debian_suite=trixie
package_list=$top/scripts/packages$arch_suffix.txt left_out=/dev/null
packages() { grep -vxFf "$left_out" "$package_list"; }

# The Debian root that scripts/toolchain makes, as the host sees it.
toolchain_root() { echo "$cache/root-$debian_suite-$(packages | digest)${RTM_RUSTC:+-rustc-$RTM_RUSTC}"; }

# The same, as this script sees it.
toolchain_files() { [[ ${RTM_IN_TOOLCHAIN-} ]] || toolchain_root; }

# Runs this script again inside the toolchain, unless it is there already.
enter_toolchain() {
	[[ ${RTM_IN_TOOLCHAIN-} ]] || exec "$top/scripts/toolchain" "/src/scripts/${0##*/}" "$@"
}

# make_for_guest FOLDER [ARGUMENT]...: runs the Makefile of a folder of programs, in the toolchain.
make_for_guest() {
	"$top/scripts/toolchain" env -u MAKEFLAGS make -s -j"$(nproc)" BUILD="/src/$build_dir" \
		CC="${cross}gcc" CXX="$cxx" CC32="$cc32" -C "/src/$1" "${@:2}" >&2
}

emulator=()
[[ ! $cross ]] || emulator=("$(toolchain_files)/usr/bin/qemu-${triple%%-*}")

# on_host PROGRAM [ARGUMENT]...: runs a program of the guest's, which needs no module, without a guest.
on_host() { "${emulator[@]}" "$@"; }

# take_lock PATH: holds PATH.lock, on the descriptor $lock.
take_lock() {
	exec {lock}>"$1.lock"
	flock -n "$lock" && return
	say "waiting for another run to finish ${1##*/}"
	flock "$lock"
}

# cached [--edition NAME] DIR COMMAND...: runs COMMAND to fill DIR, unless an earlier run finished
# doing so. DIR holds one edition at a time, and COMMAND is run again to turn it into another.
# The stamp is written last, so an interrupted run is simply repeated.
cached() {
	local dir lock stamp=.complete
	if [[ $1 == --edition ]]; then
		stamp+=${2:+-$2}
		shift 2
	fi
	dir=$1
	shift
	[[ -e $dir/$stamp ]] && return
	mkdir -p "$dir"
	take_lock "$dir"
	if [[ ! -e $dir/$stamp ]]; then
		rm -f "$dir"/.complete*
		"$@" >&2
		touch "$dir/$stamp"
	fi
	exec {lock}>&-
}

# try_step TITLE LOG COMMAND...: runs a long COMMAND into LOG, with a sign of life every 15 s.
try_step() {
	local title=$1 log=$2 start=$SECONDS ticker status=0
	shift 2
	say "$title"
	while read -rt 15 <> <(:) || true; do
		say "  $((SECONDS - start)) s: $(tail -n1 "$log" | cut -c1-90)"
		kill -0 $$ 2>/dev/null || break
	done &
	ticker=$!
	"$@" >"$log" 2>&1 </dev/null || status=$?
	kill "$ticker"
	wait "$ticker" 2>/dev/null || true
	return $status
}

# step TITLE LOG COMMAND...: the same, and a failure ends the script.
step() {
	try_step "$@" && return
	tail -n 30 "$2" >&2
	die "$1 failed; the log is ${2#"$cache"/} in the cache folder"
}

# The verdicts that rest on a kernel patch give way when a release has it already, or it does not apply.
# patch_is included|unfit NAME...: says so of the first patch that is, or fails.
patch_is() {
	local name
	: "${patch_states:=$("$top/scripts/patches")}"
	for name in "${@:2}"; do
		grep -qx "$name $1" <<<"$patch_states" || continue
		if [[ $1 == included ]]; then echo "this release has $name.patch already"; else echo "$name.patch does not apply"; fi
		return
	done
	false
}

# skip_if COMMAND...: ends a check as skipped if COMMAND succeeds, for the reason that it prints.
skip_if() {
	local reason
	if reason=$("$@"); then echo "SKIP $reason" && exit; fi
}

before_each_check() { :; }

# run_checks FUNCTION...: runs each until its first failing command, and prints KTAP.
run_checks() {
	local check number=0 failed=0 output status
	printf 'KTAP version 1\n1..%d\n' $#
	for check; do
		# Not in a condition, which would switch errexit off inside it.
		set +e
		output=$(set -e; { before_each_check; "$check"; } 2>&1)
		status=$?
		set -e
		if ((status)); then
			printf '# %s\n' "${output//$'\n'/$'\n'# }"
			printf 'not '
			failed=1
		fi
		echo "ok $((++number)) $check$( ((status)) || sed -n '$s/^SKIP / # &/p' <<<"$output")"
	done
	return $failed
}
