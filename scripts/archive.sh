# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # the variables of lib.sh
# Reads Debian's archive, and unpacks its kernels into the cache. For scripts/choose-kernel.

index=$cache/index-$debian_arch

# The toolchain's sources, with lists of our own, so that the toolchain stays as it was made.
apt_options=(-o APT::Sandbox::User=root -o Acquire::Languages=none -o Acquire::Retries=1
	-o "APT::Architecture=$debian_arch" -o "APT::Architectures=$debian_arch" -o Dir::State::Status=/dev/null
	-o Dir::Cache::SrcPkgCache=)
in_index() { "$1" "${apt_options[@]}" -o Dir::State::Lists="$index/lists" -o Dir::Cache="$index" "${@:2}"; }

# first_error LOG
first_error() { grep -m1 -E '^E: |^(tar|xz|dpkg-deb): ' "$1" || tail -n1 "$1"; }

# Where it fails, apt keeps the lists that it had.
read_index() {
	mkdir -p "$index/lists/partial"
	try_step "reading Debian's index" "$index.log" in_index apt-get --error-on=any update && return
	say "warning: cannot read all of Debian's index: $(first_error "$index.log")"
	false
}

# listed PREFIX: the name and version of each package in the index whose name begins so.
listed() {
	local names
	mapfile -t names < <(in_index apt-cache pkgnames "$1")
	((${#names[@]} == 0)) || in_index apt-cache madison "${names[@]}" | awk '{ print $1, $3 }' | sort -u
}

# A line for each upload of a real-time kernel, newest first: its release, then its source, headers
# and images as NAME=VERSION, or - for what is missing. Commas part the images; the signed one is first.
uploads() {
	{ listed linux-source- && listed linux-headers- && listed linux-binary-; } |
		awk -v flavour="-rt-$debian_arch\$" '
		# A rebuild for one architecture adds +b1 to the version of its source.
		{ package = $1 "=" $2; version = $2; sub(/\+b[0-9]+$/, "", version) }
		/^linux-source-[0-9.]+ / { source[version] = package }
		$1 ~ "^linux-(headers|binary|binary-unsigned)-[0-9][a-z0-9.+~-]*" flavour {
			key = substr($1, match($1, /[0-9]/)) " " version
			seen[key] = version
			if (/^linux-headers/) headers[key] = package
			else images[key] = images[key] (images[key] ? "," : "") package
		}
		function or_none(text) { return text ? text : "-" }
		END {
			for (key in seen) {
				split(key, words)
				print seen[key], words[1], or_none(source[seen[key]]), or_none(headers[key]), or_none(images[key])
			}
		}' | sort -rV | cut -d' ' -f2-
}

# entry_of RELEASE: its folder in the cache. Older caches have one that is named after the series.
entry_of() {
	local old
	old=$cache/debian-$(series_of "$1")$arch_suffix
	if [[ -e $old/.complete && $(<"$old/release") == "$1" ]]; then echo "$old"; else echo "$cache/debian-$1"; fi
}

cached_releases() {
	local entry
	for entry in "$cache"/debian-*/; do
		[[ ! -e $entry/.complete ]] || grep -- "-$debian_arch\$" "$entry/release" || true
	done
}

# rustc_of ENTRY
rustc_of() { sed -n 's/^CONFIG_RUSTC_VERSION_TEXT="\(.*\)"$/\1/p' "$1/.config"; }

# The functions below work in the current folder, and are called where errexit is off.

# unpack PACKAGE: into the folder `unpacked`.
unpack() {
	rm -rf unpacked ./*.deb
	in_index apt-get download "$1" && dpkg-deb -x ./*.deb unpacked && rm ./*.deb
}

# take NAME: moves the unpacked file of that name here, without the release in its name.
take() {
	find unpacked -type f -name "$1" -exec mv {} "${1%\*}" \;
	[[ -f ${1%\*} ]] || { echo "E: the package has no $1" && false; }
}

fetch_headers() { unpack "$1" && take .config && take Module.symvers; }

# fetch_image_and_source IMAGES SOURCE
fetch_image_and_source() {
	local image
	for image in ${1//,/ }; do unpack "$image" && take 'vmlinuz*' && break; done
	[[ -f vmlinuz ]] && unpack "$2" && unpack_source unpacked/usr/src/linux-source-*.tar.* && rm -r unpacked
}

# A quarter of the source is the registers of AMD's graphics cards, which no kernel of ours builds.
unpack_source() {
	mkdir source && tar -xf "$1" -C source --strip-components=1 --no-same-owner --exclude=drivers/gpu/drm/amd/include
}

# Before there is a toolchain: the host's apt, keys and mirror, without its other sources and its hooks.
use_the_hosts_apt() {
	local mirror
	# shellcheck disable=SC2016 # apt expands it
	mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | sed -n '\|/debian/$|p' | sed -n 1p)
	[[ $mirror ]] || die "the host's apt has no mirror of Debian"
	index=$cache/index-host
	mkdir -p "$index/none"
	echo "deb $mirror $debian_suite-backports main" >"$index/sources.list"
	printf 'Dir::Etc::%s "%s";\n' SourceList "$index/sources.list" SourceParts "$index/none" Parts "$index/none" \
		>"$index/apt.conf"
	export APT_CONFIG=$index/apt.conf
}

# From here on the index is that of source packages.
use_the_source_index() {
	local list parts
	eval "$(apt-config shell list Dir::Etc::SourceList/f parts Dir::Etc::SourceParts/d)"
	index=$cache/index-source
	mkdir -p "$index"
	{ grep -hs '^deb ' "$list" "$parts"/*.list || true; } | sed 's/^deb/deb-src/' >"$index/sources.list"
	apt_options+=(-o Dir::Etc::SourceList="$index/sources.list" -o Dir::Etc::SourceParts=/dev/null)
}

# source_versions SERIES: newest first.
source_versions() {
	in_index apt-cache showsrc --only-source linux 2>/dev/null | sed -n "s/^Version: \(${1/./\\.}\.\)/\1/p" | sort -urV
}

# fetch_tarball VERSION: Linux as it was released, without Debian's patches.
fetch_tarball() {
	in_index apt-get source --only-source --download-only --tar-only "linux=$1" &&
		unpack_source linux_*.orig.tar.* && rm linux_*
}
