# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # scripts/test-docs sets $out
# Every link within the checkout leads to a file, and to a heading if it names one.

check_links() {
	local page line link file anchor
	local -A anchors
	while IFS=$'\t' read -r page line anchor; do anchors[$page#$anchor]=1; done <"$out/anchors"
	while IFS=$'\t' read -r page line link; do
		[[ $link =~ ^(https?|mailto): ]] && continue
		file=${link%%#*}
		file=${file:+$(realpath -ms --relative-to=. "./${page%"${page##*/}"}$file")}
		file=${file:-$page}
		if [[ ! $link || $link == /* || $file == ../* || $file == build/* || ! -e $file ]]; then
			fault "$page" "$line" "the link '$link' leads to no file of the project"
		elif [[ $link == *#* && ! ${anchors[$file#${link#*#}]-} ]]; then
			fault "$page" "$line" "$file has no heading for '#${link#*#}'"
		fi
	done <"$out/links"
}
