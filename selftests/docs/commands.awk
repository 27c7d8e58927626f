# SPDX-License-Identifier: GPL-2.0
# Usage: awk -f commands.awk
#
# Reads lines of PAGE, LINE and shell text, and prints PAGE, LINE and the words of each simple
# command, all with tabs between. That includes those in $(...) and in the argument of `sh -c`.

function split_commands(text,    i, c, quote, word, words, depth, start) {
	text = text " ;"
	for (i = 1; i <= length(text); i++) {
		c = substr(text, i, 1)
		if (quote != "'" && substr(text, i, 2) == "$(") {
			start = i + 2
			for (depth = 1; depth && ++i <= length(text);)
				if (i >= start)
					depth += (substr(text, i, 1) == "(") - (substr(text, i, 1) == ")")
			split_commands(substr(text, start, i - start))
			word = word "$"
		} else if (quote) {
			if (c == quote)
				quote = ""
			else
				word = word c
		} else if (c == "'" || c == "\"") {
			quote = c
		} else if (c == "#" && word == "") {
			i = length(text) - 1
		} else if (c ~ /[ \t;|&()]/) {
			if (word != "" && words ~ /\t(ba)?sh\t-c$/)
				split_commands(word)
			else if (word != "")
				words = words "\t" word
			word = ""
			if (c !~ /[ \t]/ && words != "") {
				print place words
				words = ""
			}
		} else {
			word = word c
		}
	}
}

BEGIN { FS = "\t" }
pending == "" { place = $1 "\t" $2 }
{ pending = pending substr($0, length($1 $2) + 3) }
sub(/\\$/, " ", pending) { next }
{ split_commands(pending); pending = "" }
