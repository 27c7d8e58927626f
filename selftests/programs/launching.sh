# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash disable=SC2016 # the programs that are started expand their commands
# Checks of how `rtm run` starts a program, or refuses to. Part of ./checks.

rtm=/usr/local/bin/rtm
machine=$(uname -m)
library=/usr/local/lib/librtm-preload.so
dash=/usr/local/bin/dash
# A command for dash, which succeeds if dash has the library.
is_preloaded='grep -q librtm-preload /proc/$$/maps || exit 1'

# exits_with STATUS COMMAND...: keeps what COMMAND prints in `out` and `err`.
exits_with() {
	local wanted="$1" status=0
	shift
	"$@" >out 2>err || status=$?
	echo "$*: status $status" && cat out err
	[ $status = "$wanted" ]
}

# refuses STATUS PATTERN COMMAND...: COMMAND prints nothing but one line of advice.
refuses() {
	local status="$1" pattern="$2"
	shift 2
	exits_with "$status" "$@"
	[ ! -s out ]
	[ "$(wc -l <err)" = 1 ]
	grep -q "^rtm: .*$pattern" err
}

prints() {
	local wanted="$1"
	shift
	exits_with 0 "$@"
	[ "$(cat out err)" = "$wanted" ]
}

# script FILE INTERPRETER: makes a script that succeeds if it has the library.
script() { printf '#!%s\n%s\n' "$2" "$is_preloaded" >"$1" && chmod +x "$1"; }

as_nobody() { /usr/local/bin/setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }

open_the_device() {
	trap 'chmod 600 /dev/rust_rtmutex' EXIT
	chmod 666 /dev/rust_rtmutex
}

arguments_input_and_status_pass_on() {
	exits_with 1 dash -c "$is_preloaded"
	prints '' rtm run dash -c "$is_preloaded"
	echo 'printf "[%s]" "$0" "$@"; exit 42' | exits_with 42 rtm run dash -s -- --shared '' 'a b' --help
	[ "$(cat out)" = '[dash][--shared][][a b][--help]' ]
	prints "$(printf '\377')" rtm run -- dash -c 'echo "$0"' "$(printf '\377')"
}

signals_reach_the_program_itself() {
	exits_with 137 rtm run dash -c 'kill -KILL $$'
	mkfifo started
	rtm run dash -c 'trap "exit 9" TERM; echo $$ >started; while :; do :; done' &
	[ "$(cat started)" = $! ]
	kill $!
	exits_with 9 wait $!
}

ignored_and_blocked_signals_are_inherited() {
	local option show='/usr/local/bin/grep ^Sig[BI] /proc/self/status'
	# shellcheck disable=SC2086 # a command and its arguments
	for option in --default-signal --ignore-signal=PIPE,HUP --block-signal=USR1; do
		set -f
		prints "$(/usr/local/bin/env $option $show)" /usr/local/bin/env $option rtm run $show
	done
}

options_reach_the_library() {
	local show='echo "${RTM_SHARED-no} ${RTM_STATS-no}"'
	prints 'no no' rtm run dash -c "$show"
	prints "1 $PWD/stats" rtm run --shared --stats stats dash -c "$show"
	echo kept >stats
	rtm run --stats stats /usr/local/bin/env --chdir / empty-dynamic
	[ "$(head -n1 stats)" = kept ]
	grep ' comm=empty-dynamic ' stats
	refuses 125 'cannot write to "nowhere/stats"' rtm run --stats nowhere/stats dash -c 'echo ran'
	exits_with 2 rtm run --shared
	exits_with 2 rtm run --sharde dash
}

other_preloaded_libraries_stay() {
	local show='grep -q libjemalloc /proc/$$/maps && echo "$LD_PRELOAD"'
	prints "libjemalloc.so.2:$library" env LD_PRELOAD=libjemalloc.so.2 rtm run dash -c "$show"
	prints "$library" rtm run dash -c 'rtm run dash -c "echo \$LD_PRELOAD"'
}

the_library_is_found_near_rtm_or_where_named() {
	local place show='echo "$LD_PRELOAD"'
	mkdir -p bin/lib "lib/$machine-linux-gnu"
	cp $rtm bin
	prints $library bin/rtm run dash -c "$show"
	# Each outranks those before it.
	for place in lib "lib/$machine-linux-gnu" bin/lib bin; do
		cp $library "$place"
		prints "$PWD/$place/librtm-preload.so" bin/rtm run dash -c "$show"
	done
	cp $library named.so
	prints "$PWD/named.so" env RTM_PRELOAD=named.so bin/rtm run dash -c "$show"
}

a_missing_or_unusable_library_gets_advice() {
	local folder
	refuses 125 'install the package.*make lib' \
		unshare -m sh -c 'mount -t tmpfs none /usr/local/lib && rtm run empty-dynamic'
	refuses 125 'RTM_PRELOAD.*No such file' env RTM_PRELOAD=/nowhere.so rtm run empty-dynamic
	refuses 125 'not a shared library' env RTM_PRELOAD=/etc/passwd rtm run empty-dynamic
	refuses 125 'not a file' env RTM_PRELOAD=/tmp rtm run empty-dynamic
	for folder in 'a b' a:b '$LIB'; do
		mkdir "$folder"
		cp $library "$folder"
		refuses 125 'cannot express.*symbolic link' env RTM_PRELOAD="$folder/${library##*/}" rtm run empty-dynamic
	done
	ln -s 'a b' plain
	prints '' env RTM_PRELOAD=plain/${library##*/} rtm run dash -c "$is_preloaded"
	refuses 125 noexec unshare -m sh -c "mount -t tmpfs -o noexec none a:b && cp $library a:b &&
		RTM_PRELOAD=a:b/${library##*/} rtm run empty-dynamic"
}

a_program_that_cannot_load_the_library_is_refused() {
	refuses 125 'statically.*link it dynamically' rtm run --stats stats empty-static
	[ ! -e stats ]
	refuses 125 statically rtm run /usr/bin/empty-static-pie
	refuses 125 "32-bit.*build it for $machine" rtm run empty-32-bit
	refuses 125 'needs glibc' rtm run empty-musl
	# Byte 18 names the machine, and 243 is RISC-V.
	cp /usr/bin/empty-dynamic foreign
	printf '\363' | dd of=foreign bs=1 seek=18 conv=notrunc
	refuses 125 'another architecture' rtm run ./foreign
	prints '' rtm run /lib*/ld-linux-*.so.? $dash -c "$is_preloaded"
}

address_sanitizer_runs_and_thread_sanitizer_is_refused() {
	prints '' empty-asan
	prints '' rtm run --stats stats empty-asan
	grep ' comm=empty-asan threads=1' stats
	prints '' rtm run dash -c empty-asan
	exits_with 0 env ASAN_OPTIONS=help=1 rtm run empty-asan
	grep 'flags for AddressSanitizer' err
	refuses 125 'ThreadSanitizer.*run it by itself' rtm run empty-tsan
}

a_program_that_cannot_start_gets_a_shells_status() {
	refuses 127 'no "nothing" in PATH' rtm run nothing
	refuses 127 'No such file' rtm run ./nothing
	refuses 127 'in PATH' rtm run ''
	refuses 127 'needs the loader "/nowhere' rtm run empty-lost-loader
	refuses 126 'chmod +x' rtm run /etc/passwd
	refuses 126 'not a file' rtm run /tmp
	refuses 126 'not been linked' rtm run empty-object
	for size in 4 40 100; do
		head -c $size $dash >short && chmod +x short
		refuses 126 'not a valid program' rtm run ./short
	done
}

path_is_searched_as_a_shell_would() {
	mkdir -p folder/tool plain static
	touch plain/tool
	cp /usr/bin/empty-static static/tool
	cp /usr/bin/empty-dynamic tool
	prints '' env PATH=folder:plain::static $rtm run tool
	refuses 125 'static/tool" is linked statically' env PATH=folder:plain:static: $rtm run tool
	refuses 126 'plain/tool.*chmod' env PATH=folder:plain $rtm run tool
	prints '' env -i $rtm run empty-dynamic
}

a_script_is_judged_by_its_interpreter() {
	local line
	script inner $dash
	for line in " $dash -e" "$PWD/inner" '/bin/env dash' '/usr/local/bin/env -S dash -e'; do
		script good "$line"
		prints '' rtm run ./good
	done
	script inner /usr/bin/empty-static
	for line in /usr/bin/empty-static "$PWD/inner" '/usr/local/bin/env empty-static'; do
		script bad "$line"
		refuses 125 'script "./bad".*empty-static" is linked statically' rtm run ./bad
	done
	script bad /usr/bin/empty-32-bit
	refuses 125 32-bit rtm run ./bad
	script bad "$(printf '%s\r' $dash)"
	refuses 127 'dash\\r"' rtm run ./bad
	script bad ./bad
	refuses 126 circle rtm run ./bad
	# With no such line it is for /bin/sh, which is static here.
	echo true >bad
	refuses 125 '"/bin/sh" is linked statically' rtm run ./bad
}

# Each is refused to a user to whom it would give something, and works for root.
a_privileged_program_is_refused_only_if_the_loader_would_balk() {
	local kind
	open_the_device
	for kind in setuid setgid capabilities; do cp $dash $kind; done
	chmod u+s setuid
	chmod g+s setgid
	# Version 2, effective, CAP_SYS_NICE.
	python3 -c 'import os, struct
os.setxattr("capabilities", "security.capability", struct.pack("<5I", 0x2000001, 1 << 23, 0, 0, 0))'
	for kind in setuid setgid capabilities; do
		exits_with 1 as_nobody env LD_PRELOAD=$library ./$kind -pc "$is_preloaded"
		refuses 125 "$kind, so the loader.*run a copy" as_nobody rtm run ./$kind
		script indirect "$PWD/$kind"
		refuses 125 "$kind, so the loader" as_nobody rtm run ./indirect
		prints '' rtm run ./$kind -c "$is_preloaded"
	done
	prints '' as_nobody --no-new-privs rtm run ./setuid -c "$is_preloaded"
	refuses 125 'ids differ' /usr/local/bin/setpriv --euid 65534 rtm run empty-dynamic
	mount -o remount,nosuid "$PWD"
	for kind in setuid setgid capabilities; do prints '' as_nobody rtm run ./$kind -c "$is_preloaded"; done
}

an_unreadable_program_runs_with_a_warning() {
	open_the_device
	install -m 711 /usr/bin/empty-dynamic secret
	exits_with 0 as_nobody rtm run ./secret
	grep 'cannot tell' err
}

a_closed_device_gets_advice() { refuses 125 'join the group' as_nobody rtm run empty-dynamic; }

an_old_module_gets_advice() { refuses 125 'too old.*install a newer' old-module rtm run empty-dynamic; }

a_missing_module_gets_advice() {
	trap 'insmod /lib/modules/rust_rtmutex.ko' EXIT
	rmmod rust_rtmutex
	refuses 125 'sudo modprobe' rtm run empty-dynamic
}
