// SPDX-License-Identifier: GPL-2.0

//! Text that somebody has saved, perhaps from a terminal, perhaps on Windows.

use anyhow::{ensure, Result};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Far more than any listing, and an end to a device that was named by mistake.
const MAX_MIB: u64 = 256;

const ESCAPE: char = '\x1b';

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// What to call `path` in a message.
pub fn name(path: &Path) -> String {
    match is_stdin(path) {
        true => "standard input".into(),
        false => path.display().to_string(),
    }
}

/// The text of a file, or of standard input for `-`, with `\n` between its lines.
pub fn read(path: &Path) -> Result<String> {
    let source: Box<dyn Read> = match is_stdin(path) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path)?),
    };
    let mut bytes = Vec::new();
    let mut source = source.take(MAX_MIB << 20);
    source.read_to_end(&mut bytes)?;
    ensure!(source.limit() > 0, "it has {MAX_MIB} MiB or more");
    Ok(plain(&decode(&bytes)))
}

/// Without a byte-order mark, UTF-16 shows in the zero half of its first, ASCII, character.
fn decode(bytes: &[u8]) -> String {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units = (bytes.chunks(2)).map(|pair| pair.try_into().map_or(0xfffd, unit));
    String::from_utf16_lossy(&units.collect::<Vec<_>>())
}

/// Leaves out what a terminal or an editor has added, and does not show.
fn plain(text: &str) -> String {
    // DOS ends a file with Ctrl-Z.
    let mut chars = text.trim_end_matches('\x1a').chars();
    let mut shown = String::new();
    while let Some(c) = chars.next() {
        match c {
            ESCAPE => skip_escape_sequence(&mut chars),
            '\u{feff}' => {}
            _ => shown.push(c),
        }
    }
    // Beside `\n`, a carriage return ends no further line: messages count lines as editors do.
    let lines: Vec<_> = shown
        .split('\n')
        .map(|line| line.trim_matches('\r'))
        .collect();
    lines.join("\n").replace('\r', "\n")
}

/// Skips what follows an `ESCAPE`, by ECMA-48, but never past the end of a line.
fn skip_escape_sequence(chars: &mut std::str::Chars<'_>) {
    let rest = chars.as_str();
    let mut line = rest.chars().take_while(|&c| c != '\n');
    let mut length = 0;
    let mut next = || line.next().inspect(|c| length += c.len_utf8());
    match next() {
        // Colours and modes.
        Some('[') => while next().is_some_and(|c| !('@'..='~').contains(&c)) {},
        // A window's title, which ends with a bell, or with an escape and a backslash.
        Some(']') => loop {
            match next() {
                Some(ESCAPE) => {
                    next();
                    break;
                }
                Some('\x07') | None => break,
                Some(_) => {}
            }
        },
        // A character set.
        Some(' '..='/') => {
            next();
        }
        _ => {}
    }
    *chars = rest.get(length..).unwrap_or_default().chars();
}

/// Empties the lines above the first that `belongs` and below the last, such as a shell's prompts.
/// The others keep their numbers. Returns `None` if no line belongs.
pub fn without_surroundings(text: &str, belongs: impl Fn(&str) -> bool) -> Result<Option<String>> {
    let lines: Vec<_> = text.lines().map(str::trim).collect();
    let first = lines.iter().position(|line| belongs(line));
    let last = lines.iter().rposition(|line| belongs(line));
    let Some((first, last)) = first.zip(last) else {
        return Ok(None);
    };
    let mut kept = vec![""; first];
    kept.extend(lines.iter().take(last + 1).skip(first));
    // A prompt may be in any code page, but what is kept must not be guessed at.
    for (number, line) in (1_usize..).zip(&kept) {
        ensure!(
            !line.contains(char::REPLACEMENT_CHARACTER),
            "line {number} is neither UTF-8 nor UTF-16; save the file as one of them"
        );
    }
    Ok(Some(kept.join("\n")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf_16_is_found_either_way_round_with_or_without_a_mark() {
        for text in ["a\u{e9}\u{1f512}\r\n", "\u{feff}a\u{e9}\u{1f512}\r\n"] {
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, text.as_bytes().to_vec()] {
                assert_eq!(plain(&decode(&bytes)), "a\u{e9}\u{1f512}\n");
            }
        }
        assert_eq!(decode(b"a\0b"), "a\u{fffd}");
    }

    #[test]
    fn what_a_terminal_does_not_show_is_left_out() {
        for (saved, shown) in [
            ("a\r\nb\r\r\nc\rd\n\x1a", "a\nb\nc\nd\n"),
            ("\x1b[?2004l\ra \x1b[01;31m\x1b[Kb\x1b(B\x1b[m", "a b"),
            ("\x1b]0;title\x07a\x1b]7;\u{e9}\x1b\\b", "ab"),
            ("a\x1b]cut\nb\x1b[1\nc\x1b\nd\x1b", "a\nb\nc\nd"),
        ] {
            assert_eq!(plain(saved), shown);
        }
    }
}
