# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # scripts/test-docs sets $out and $rust_target
# Every block of C, C++ or Rust compiles as it stands, with no warning but that nothing calls it.
# Whole programs and whole modules also run, in one guest.

programs=$out/root/examples
modules=$out/modules
strict=(-Wall -Wextra -Werror -I include -I include/uapi)
# Each is "PAGE LINE", or for the guest "PAGE LINE NAME".
examples=() in_kernel=() in_guest=()

# Cargo has built the crate for rtm, and says where.
find_crate() {
	crate=$(scripts/cargo build --quiet --locked --release --package rtm --message-format=json |
		jq -r 'select(.target.name == "rust_rtmutex") | .filenames[] | select(endswith(".rlib"))')
}

# compile_for_user LANGUAGE SOURCE [PROGRAM]
compile_for_user() {
	local source=$2 program=${3-} compiler
	case $1 in
	c) compiler=(gcc -std=gnu11 -xc) ;;
	cpp) compiler=(clang++ -std=c++17 -xc++) ;;
	rust)
		compiler=(rustc --edition 2021 --crate-name example -D warnings --extern rust_rtmutex="$crate"
			--target "$rust_target" -L "${crate%/*}" -L build/tools/release/deps "$source")
		if [[ $program ]]; then
			"${compiler[@]}" -C target-feature=+crt-static -C strip=symbols -o "$program"
		else
			"${compiler[@]}" --crate-type lib -A dead_code --emit metadata -o "$source.rmeta"
		fi
		return
		;;
	esac
	if [[ $program ]]; then
		"${compiler[@]}" "${strict[@]}" "$source" -xnone build/lib/librtm.a -pthread -static -s -o "$program"
	else
		"${compiler[@]}" "${strict[@]}" -Wno-unused-function -c "$source" -o "$source.o"
	fi
}

compile_selftest() {
	gcc -std=gnu11 "${strict[@]}" -Wno-missing-field-initializers -D_GNU_SOURCE -I selftests/ioctl \
		-I selftests/common -include selftest.h -fsyntax-only -xc "$1"
}

# add_to_kernel PAGE LINE LANGUAGE SOURCE NAME: a whole module is built alone, and the excerpts of
# each language as one.
add_to_kernel() {
	local source=$4 name=$5 extension=${3/rust/rs}
	in_kernel+=("$1 $2")
	cp "$source" "$modules/$name.$extension"
	if grep -qE '^(module! |MODULE_LICENSE)' "$source"; then
		echo "obj-m += $name.o" >>"$modules/Kbuild"
		in_guest+=("$1 $2 $name.ko")
	elif [[ $3 == rust ]]; then
		echo "mod $name;" >>"$modules/rust_excerpts.rs"
	else
		echo "c_excerpts-y += $name.o" >>"$modules/Kbuild"
	fi
}

# add_example PAGE LINE LANGUAGE
add_example() {
	local page=$1 line=$2 language=$3 source name said program=
	source=$(text_of "$page" "$line")
	name=${page,,}_$line
	name=${name//[^a-z0-9]/_}
	examples+=("$page $line")
	if [[ $language == ignore ]]; then
		# A doc comment of the module has only statements.
		sed -i '1s/^/fn example(queue: \&RtMutex<KVec<u32>>, has_jobs: \&RtCondVar) -> Result {/
			1s/^/#![allow(unused_imports, unused_variables)] use {kernel::prelude::*, rust_rtmutex::*};/
			$a Ok(()) }' "$source"
		add_to_kernel "$page" "$line" rust "$source" "$name"
	elif grep -qE '^(use kernel::|#include <linux/(module|rust_rtmutex)\.h>)' "$source"; then
		add_to_kernel "$page" "$line" "$language" "$source" "$name"
	elif grep -q '^TEST' "$source"; then
		said=$(compile_selftest "$source" 2>&1) || fault "$page" "$line" "$said"
	else
		grep -qE '^(int|fn) main\(' "$source" && program=$programs/$name
		if ! said=$(compile_for_user "$language" "$source" "$program" 2>&1); then
			fault "$page" "$line" "$said"
		elif [[ $program ]]; then
			sed -n 's|.*// prints: ||p' "$source" >"$program.prints"
			in_guest+=("$page $line $name")
		fi
	fi
}

build_modules() {
	local built example
	if built=$(scripts/build stock "$modules" 2>"$out/modules.log"); then
		for example in "${in_guest[@]}"; do
			[[ $example != *.ko ]] || cp "$built/${example##* }" "$programs"
		done
	else
		for example in "${in_kernel[@]}"; do
			fault "${example% *}" "${example#* }" "the examples for modules do not all build:"$'\n'"$(<"$out/modules.log")"
		done
	fi
}

run_in_guest() {
	local said example page line name
	said=$(scripts/vm --bare --no-load --timeout 300 --tree "$out/root" --copy selftests/docs/guest -- \
		guest "${in_guest[@]##* }" 2>&1) || said="the guest failed:"$'\n'${said//passed /ran }
	for example in "${in_guest[@]}"; do
		read -r page line name <<<"$example"
		grep -qx "passed $name" <<<"$said" || fault "$page" "$line" "$(grep "^$name: " <<<"$said" || echo "$said")"
	done
}

# is_example PAGE LANGUAGE: rustdoc cannot build for the kernel, so the module's are marked `ignore`.
is_example() { [[ $2 =~ ^(c|cpp|rust)$ || $1:$2 == rtmutex/*.rs:ignore ]]; }

# So that no example escapes under another name, or none.
check_languages() {
	local page line language
	while IFS=$'\t' read -r page line language; do
		is_example "$page" "$language" || [[ $language =~ ^(console|json|make|sh|text|toml)$ ]] ||
			fault "$page" "$line" "no check covers a block in '$language'; output and pictures are 'text'"
	done <"$out/blocks"
}

check_examples() {
	local page line language
	mkdir -p "$programs" "$modules"
	cp selftests/docs/modules/Kbuild.in "$modules/Kbuild"
	cp selftests/docs/modules/*_excerpts* "$modules"
	find_crate
	while IFS=$'\t' read -r page line language; do
		if is_example "$page" "$language"; then add_example "$page" "$line" "$language" </dev/null; fi
	done <"$out/blocks"
	build_modules
	run_in_guest
}
