# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # scripts/test-docs sets $out and $rtm
# Commands name only targets, scripts, flags and files that exist. None of them is run.
# Each wrong_* function prints what is wrong with a command, or nothing.

# What Linux's own Makefile takes, in commands that are run in a kernel tree or passed on to one.
kernel_make_words=' ARCH CROSS_COMPILE INSTALL_MOD_PATH KERNELRELEASE LLVM M MO modules_prepare '

mentions() { [[ $1 =~ (^|[^[:alnum:]_-])"$2"([^[:alnum:]_-]|$) ]]; }

is_placeholder() { [[ $1 =~ ^[A-Z_]+$|[\$*]|\.\.\.|… ]]; }

wrong_variable() {
	grep -rqwF --exclude='*.md' -- "${1%%=*}" Makefile Kbuild consumer.mk scripts tools/*/src ||
		echo "nothing reads the variable ${1%%=*}"
}

wrong_make() {
	local word target='' arguments=()
	[[ " $* " == *' -C '* ]] && return
	for word; do
		[[ $word == -* || $kernel_make_words == *" ${word%%=*} "* ]] && continue
		case $word in
		ARGS=*) read -ra arguments <<<"${word#*=}" ;;
		*=*) wrong_variable "$word" ;;
		*)
			target=$word
			grep -qE "^([a-z0-9_-]+ )*$word( [a-z0-9_-]+)*:" Makefile || echo "make has no target '$word'"
			;;
		esac
	done
	((${#arguments[@]} == 0)) || wrong_script "scripts/${target/#test-*/test}" "${arguments[@]}"
}

script_help() { sed -n '/^#/!q; p' "$1"; }

suites_and_groups() { awk '{ print $1, $2 }' <(scripts/test --list); }

wrong_script() {
	local script=$1 help word
	shift
	[[ -f $script ]] || return 0 # wrong_command reports it
	help=$(script_help "$script")
	[[ ${help,,} =~ option.of.(scripts/)?vm ]] && help+=$(script_help scripts/vm)
	[[ $help == *'OPTION of rtm-selftests'* ]] && help+=$(grep '^\s*"  --' selftests/ioctl/harness/runner.c)
	case $script in
	scripts/toolchain) wrong_command "$@" && return ;;
	scripts/cargo) return ;;
	esac
	while (($#)); do
		word=$1
		shift
		if [[ $word == -- && $help == *'-- COMMAND'* ]]; then
			wrong_command "$@"
			return
		elif [[ $word == --?* && $word != --help ]]; then
			mentions "$help" "${word%%=*}" || echo "$script has no option $word"
		elif [[ $script == scripts/test && $word == [a-z]* ]] && ! is_placeholder "$word"; then
			mentions "$(suites_and_groups)" "$word" || echo "there is no suite '$word'"
		fi
	done
}

# rtm judges a value itself, before it comes to the --help that follows.
wrong_rtm() {
	local command=() help flag said
	if [[ ${1-} == [a-z]* ]]; then command=("$1") && shift; fi
	help=$("$rtm" "${command[@]}" --help 2>&1) || { echo "rtm has no command '${command[*]}'" && return; }
	while [[ ${1-} == -* && $1 != -- ]]; do
		flag=$1
		shift
		if ! mentions "$help" "${flag%%=*}"; then
			echo "rtm ${command[*]} has no option $flag"
		elif [[ $# -gt 0 && ($help == *"$flag <"* || ($help == *"$flag [<"* && $1 != -*)) ]]; then
			is_placeholder "$1" || said=$("$rtm" "${command[@]}" "$flag=$1" --help 2>&1) ||
				echo "rtm ${command[*]} refuses $flag $1: ${said%%$'\n'*}"
			shift
		fi
	done
	[[ ${1-} != -- ]] || wrong_command "${@:2}"
}

wrong_command() {
	local word
	while [[ ${1-} == sudo || ${1-} =~ ^[A-Z_]+= ]]; do
		[[ $1 != RTM_* ]] || wrong_variable "$1"
		shift
	done
	for word; do
		[[ $word =~ ^(docs|packaging|samples|scripts|selftests|tools)/ && ! -e $word ]] || continue
		is_placeholder "$word" || echo "there is no $word"
	done
	case ${1-} in
	make) wrong_make "${@:2}" ;;
	scripts/*) wrong_script "$@" ;;
	rtm | */release/rtm | build/rtm) wrong_rtm "${@:2}" ;;
	esac
}

# The lines of the shell blocks, and the spans that may be commands or paths of ours.
shell_text() {
	local page line language
	while IFS=$'\t' read -r page line language; do
		case $language in
		sh) awk -v page="$page" 'NF { print page "\t" NR "\t" $0 }' "$(text_of "$page" "$line")" ;;
		console) awk -v page="$page" 'sub(/^[$#] /, "") { print page "\t" NR "\t" $0 }' "$(text_of "$page" "$line")" ;;
		esac
	done <"$out/blocks"
	grep -P '\t(sudo |[A-Z_]+=\S+ )*(make |rtm |(docs|packaging|samples|scripts|selftests|tools)/)' "$out/spans"
}

check_commands() {
	local words said page line language
	while IFS=$'\t' read -r page line language; do
		[[ $language != sh ]] || said=$(bash -n "$(text_of "$page" "$line")" 2>&1) || fault "$page" "$line" "$said"
	done <"$out/blocks"
	shell_text | awk -f selftests/docs/commands.awk >"$out/commands"
	while IFS=$'\t' read -ra words; do
		said=$(wrong_command "${words[@]:2}" </dev/null)
		[[ ! $said ]] || fault "${words[@]:0:2}" "$said"
	done <"$out/commands"
}
