# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154,SC2034 # the variables of lib.sh, and those for the checks
# For scripts/test-kernel-choice: a local archive of tiny kernels, and a copy of the scripts that sees only it.

# The variables that make the scripts work for arm64, with the compiler that enter_a_mock plants.
arm64=(RTM_ARCH=arm64 RTM_IN_TOOLCHAIN=arm64)
our_rustc=$(rustc --version)

# plant_script FILE COMMAND
plant_script() { printf '#!/bin/bash\n%s\n' "$2" | install -D /dev/stdin "$1"; }

# plant_suite SCRIPT COUNT: it asks for the kernel, and passes.
plant_suite() { plant_script "scripts/$1" "scripts/kernel stock >/dev/null && echo 1..$2 && seq -f 'ok %g' $2"; }

# plant_patch NAME FROM TO: for the file NAME, which holds "old" in kernels that are published later.
plant_patch() {
	printf '%s\n' "--- a/$1" "+++ b/$1" '@@ -1 +1 @@' "-$2" "+$3" >"kernel/$1.patch"
	echo old >"linux/$1"
}

empty_the_archive() {
	rm -rf archive
	mkdir archive
	touch archive/{Packages,Sources}
}

# Moves to a new checkout with an empty cache and archive. It is in the toolchain's /tmp, which does not last.
# shellcheck disable=SC2016 # make and the planted scripts expand these
enter_a_mock() {
	cd "$(mktemp -d)" || return
	cp -r "$top/scripts" .
	mkdir kernel
	printf '%s\n' '7.3.8 debian x86-64' '7.3.4 debian x86-64 arm64' '7.2.12 debian x86-64' '6.18.15 built x86-64' \
		>kernel/tested.txt
	echo CONFIG_MOCK=y | tee kernel/debug.config >kernel/longterm.config
	plant_script scripts/build 'scripts/kernel "$1"'
	plant_script scripts/build-manual :
	plant_script scripts/pack 'echo "packed $1"'
	plant_script bin/aarch64-linux-gnu-gcc :

	plant_script linux/scripts/kconfig/merge_config.sh 'cp "$5" "$4"'
	printf '%s\n' 'rustavailable olddefconfig tinyconfig modules: ; mkdir -p $(O)' \
		'modules_prepare: ; echo $(KERNELRELEASE) from $(file <version) >$(O)/made' \
		'bzImage: ; install -D version $(O)/arch/x86/boot/bzImage' >linux/Makefile
	plant_patch fits old new

	empty_the_archive
	echo "deb [trusted=yes] file:$PWD/archive ./" >sources.list
	printf 'Dir::Etc::%s "%s";\n' SourceList "$PWD/sources.list" SourceParts /dev/null >apt.conf
	unset KDIR "${!RTM_@}"
	export APT_CONFIG=$PWD/apt.conf RTM_CACHE=$PWD/cache RTM_IN_TOOLCHAIN=x86-64 PATH=$PWD/bin:$top/packaging/fake:$PATH \
		FAKE_RELEASE=6.12.48+deb13-amd64
}

checksum() { sha256sum <"$1" | cut -d' ' -f1; }

# publish NAME VERSION ARCHITECTURE: turns the folder `files` into a package.
publish() {
	local file=archive/$1_$2_$3.deb
	mkdir -p files/DEBIAN
	printf '%s\n' "Package: $1" "Version: $2" "Architecture: $3" 'Maintainer: test <test@example.org>' \
		'Description: test' >files/DEBIAN/control
	dpkg-deb --root-owner-group -Znone --build files "$file" >/dev/null
	printf '%s\n' "$(<files/DEBIAN/control)" "Filename: ${file##*/}" "Size: $(stat -c %s "$file")" \
		"SHA256: $(checksum "$file")" '' >>archive/Packages
	rm -r files
}

# pack_source POINT FILE
pack_source() { echo "$1" >linux/version && XZ_OPT=-0 tar -cJf "$2" linux; }

# publish_part POINT PART MACHINE: each file holds the name of its release.
publish_part() {
	local version=$1-${upload:-1}~bpo13+1 release=$1+deb13${upload:+.$((upload - 1))}-rt-$3 rustc=$our_rustc
	[[ ! ${built_by-} ]] || rustc="rustc $built_by (mock)"
	case $2 in
	source)
		[[ $3 == amd64 ]] || return 0
		mkdir -p files/usr/src
		pack_source "$1" "files/usr/src/linux-source-${1%.*}.tar.xz"
		publish "linux-source-${1%.*}" "$version" all
		return
		;;
	headers)
		install -D /dev/stdin "files/usr/src/linux-headers-$release/Module.symvers" <<<"$release"
		echo "CONFIG_RUSTC_VERSION_TEXT=\"$rustc\"" >"files/usr/src/linux-headers-$release/.config"
		;;
	*) install -D /dev/stdin "files/boot/vmlinuz-$release" <<<"$release" ;;
	esac
	publish "linux-$2-$release" "$version" "$3"
}

# [upload=N] [built_by=RUSTC] [machines=amd64] publish_kernel POINT... [-- PART...]
publish_kernel() {
	local points=$* parts='source headers binary binary-unsigned' point part machine
	[[ $points != *--* ]] || parts=${points#*--}
	for point in ${points%--*}; do
		for part in $parts; do
			for machine in ${machines:-amd64 arm64}; do publish_part "$point" "$part" "$machine"; done
		done
	done
}

# publish_tarball POINT...: only in the index of sources.
publish_tarball() {
	local point file
	for point; do
		file=archive/linux_$point.orig.tar.xz
		pack_source "$point" "$file"
		printf '%s\n' 'Package: linux' 'Binary: linux-doc' "Version: $point-1~bpo13+1" 'Directory: .' 'Checksums-Sha256:' \
			" $(checksum "$file") $(stat -c %s "$file") ${file##*/}" '' >>archive/Sources
	done
}
