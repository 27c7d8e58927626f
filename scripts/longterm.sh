# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # the variables of scripts/kernel
# The part of scripts/kernel for the long-term series. Debian has no image of it any more, but its
# source index still leads to the upstream tarball, so that is built, with no patch.

upstream=$cache/upstream-$series
longterm_config=$top/kernel/longterm.config

# The index of sources is kept apart, so that the toolchain stays as it was made.
download_upstream() {
	local version apt=(-o APT::Sandbox::User=root -o Dir::Etc::SourceParts="$PWD/apt/sources"
		-o Dir::Etc::SourceList=/dev/null -o Dir::State::Lists="$PWD/apt/lists" -o Dir::Cache="$PWD/apt")
	mkdir -p apt/sources apt/lists/partial source || return
	sed 's/^deb /deb-src /' /etc/apt/sources.list.d/backports.list >apt/sources/backports.list || return
	apt-get "${apt[@]}" update || return
	version=$(apt-cache "${apt[@]}" showsrc --only-source linux |
		sed -n "s/^Version: \(${series/./\\.}\.\)/\1/p" | sort -V | tail -n1)
	if [[ ! $version ]]; then
		echo "Debian no longer has the source of Linux $series"
		return 1
	fi
	apt-get "${apt[@]}" source --only-source --download-only --tar-only "linux=$version" || return
	tar -xf linux_*.orig.tar.xz -C source --strip-components=1 --no-same-owner || return
	echo "${version%%-*}" >release
	rm -rf apt linux_*
}

make_upstream() (
	cd "$upstream" || exit
	find . -mindepth 1 -delete
	step "fetching the source of Linux $series" "$upstream.log" download_upstream
)

make_longterm() {
	step "configuring Linux $series" "$dir.log" configure "$upstream/source" "$longterm_config"
	step "building Linux $series (about 7 minutes on two cores)" "$dir.log" \
		"${kbuild[@]}" -C "$upstream/source" bzImage modules
	cp "$dir/build/arch/x86/boot/bzImage" "$dir/vmlinuz"
}

# longterm_kernel FLAVOUR
longterm_kernel() {
	[[ $1 == stock ]] || die "Linux $series has a stock kernel only"
	x86_only "Linux $series"
	cached "$upstream" make_upstream
	dir=$cache/stock-$(<"$upstream/release")-$(digest <<<"$compilers$(options_of "$longterm_config")")
	kbuild=(env -u MAKEFLAGS make -j"$(nproc)" O="$dir/build")
	cached "$dir" make_longterm
	echo "$dir"
}
