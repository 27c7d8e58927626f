#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
# Usage: guest.sh CHECK...
#
# The guest's half of scripts/test-modules: runs the named checks, and prints each that passes.
# shellcheck shell=dash disable=SC2317 # the checks are called by name
[ "${1-}" != --help ] || exec sed -n '/^#/!q; 1,2d; /^# shellcheck/d; s/^# \?//p' "$0"

load() {
	local module="$1"
	shift
	insmod "/usr/local/bin/$module.ko" "$@"
}

# What the kernel has said during this check.
log() { dmesg | sed -n "/checking $check\$/,\$p"; }
logged() { log | grep -qF "$1"; }
lockdep_is_on() { grep -q 'debug_locks: *1' /proc/lockdep_stats; }

sample() {
	load "$1" && logged "$1: the limit is 70" && logged "$1: 2 alarms" && rmmod "$1"
}

# Without its user the module does unload, so nothing else was in the way.
pinned_by() {
	load "$1" && ! rmmod rust_rtmutex 2>/dev/null && [ -c /dev/rust_rtmutex ] &&
		rmmod "$1" && rmmod rust_rtmutex && insmod /lib/modules/rust_rtmutex.ko
}

# reported LOCK OTHER_LOCK MODULE PARAMETER
reported() {
	lockdep_is_on && load "$3" "$4" && logged 'possible circular locking dependency' &&
		logged "($1)" && logged "($2)"
}

rust_sample_works() { sample rtm_sample_rust; }
c_sample_works() { sample rtm_sample_c; }
rust_user_prevents_unloading() { pinned_by rtm_sample_rust; }
c_user_prevents_unloading() { pinned_by rtm_sample_c; }
c_api_answers_rightly() { load rtm_c_api && rmmod rtm_c_api; }
c_condvar_answers_rightly() { load rtm_c_condvar && rmmod rtm_c_condvar; }
bad_c_calls_warn_and_change_nothing() { load rtm_c_misuse && [ "$(log | grep -c WARNING:)" = 11 ]; }
lockdep_allows_nested_reads_tries_and_waits() { load rtm_lockdep && rmmod rtm_lockdep && lockdep_is_on; }
lockdep_reports_mutex_order() { reported first_mutex second_mutex rtm_lockdep pattern=1; }
lockdep_reports_rwlock_order() { reported first_rwlock second_rwlock rtm_lockdep pattern=2; }
lockdep_reports_order_of_retaking() { reported waited_with held_meanwhile rtm_lockdep pattern=3; }
lockdep_reports_c_api_order() { reported c_mutex c_rwlock rtm_c_misuse wrong_order=1; }

for check; do
	echo "checking $check" >/dev/kmsg
	if "$check"; then echo "passed $check"; else log | tail -n 40; fi
done
