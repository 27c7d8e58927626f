# SPDX-License-Identifier: GPL-2.0
# Usage: awk -v out=FOLDER -v strip=PREFIX -f markdown.awk PAGE...
#
# Lists what can be checked in Markdown, as lines of PAGE, LINE and a value with tabs between, in
# FOLDER's files anchors, links, spans, blocks (the value is the language) and faults. A block's
# text goes to FOLDER/text/PAGE:LINE, with _ for /, and keeps the line numbers that it has in PAGE.
# A page is listed without PREFIX.

function list(file, line, value) { print page "\t" line "\t" value >(out "/" file) }

# As GitHub makes an anchor of a heading.
function heading(title,    repeats) {
	sub(/^#+ +/, "", title)
	gsub(/\]\([^)]*\)/, "", title)
	title = tolower(title)
	gsub(/[^a-z0-9_ -]/, "", title)
	gsub(/ /, "-", title)
	repeats = headings[page, title]++
	list("anchors", FNR, title (repeats ? "-" repeats : ""))
}

function open_block(    language, i) {
	match($0, /```+|~~~+/)
	fence = substr($0, RSTART, RLENGTH)
	fence_line = FNR
	language = substr($0, RSTART + RLENGTH)
	gsub(/^ +| +$/, "", language)
	list("blocks", FNR, language)
	text = page
	gsub(/\//, "_", text)
	text = out "/text/" text ":" FNR
	for (i = 0; i < FNR; i++)
		print "" >text
}

function end_page() {
	if (fence)
		list("faults", fence_line, "the block is never closed")
	fence = open_span = ""
}

# A span may go on in the next line.
function prose(line,    parts, count, i, rest) {
	count = split(open_span line, parts, "`")
	open_span = count && count % 2 == 0 ? "`" parts[count--] " " : ""
	for (i = 1; i <= count; i++) {
		if (i % 2)
			rest = rest parts[i]
		else
			list("spans", FNR, parts[i])
	}
	if (match(rest, /^ *\[[^]]+\]: +/))
		list("links", FNR, substr(rest, RLENGTH + 1))
	while (match(rest, /\]\([^) ]*|(src|href)="[^"]*/)) {
		line = substr(rest, RSTART, RLENGTH)
		rest = substr(rest, RSTART + RLENGTH)
		sub(/^(\]\(|[a-z]+=")/, "", line)
		list("links", FNR, line)
	}
}

FNR == 1 {
	end_page()
	page = substr(FILENAME, index(FILENAME, strip) == 1 ? length(strip) + 1 : 1)
	after_blank = 1
}
END { end_page() }

fence && $0 ~ "^[ >]*" fence " *$" { fence = ""; close(text); next }
fence { print >text; next }
/^[ >]*(```|~~~)/ { open_block(); next }
after_blank && /^(    |\t)/ { list("faults", FNR, "a block needs a fence that names its language") }
/^#+ / { heading($0) }
{ after_blank = !NF }
after_blank { open_span = ""; next }
{ prose($0) }
