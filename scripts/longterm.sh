# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # the variables of scripts/kernel
# The part of scripts/kernel for the long-term series. Debian has no image of it any more, but its
# source index still leads to the upstream tarball, so that is built, with no patch.

longterm_config=$top/kernel/longterm.config

make_longterm() {
	step "configuring Linux $release" "$dir.log" configure "$debian/source" "$longterm_config"
	step "building Linux $release (about 7 minutes on two cores)" "$dir.log" \
		"${kbuild[@]}" -C "$debian/source" bzImage modules
	cp "$dir/build/arch/x86/boot/bzImage" "$dir/vmlinuz"
}

longterm_kernel() {
	dir=$cache/stock-$release-$(digest <<<"$compilers$(options_of "$longterm_config")")
	kbuild=(env -u MAKEFLAGS make -j"$(nproc)" O="$dir/build")
	cached "$dir" make_longterm
	echo "$dir"
}
