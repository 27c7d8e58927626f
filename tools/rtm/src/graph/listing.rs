// SPDX-License-Identifier: GPL-2.0

//! Parses the module's listing, whose format is in docs/tracing.md.

use anyhow::{bail, Context, Result};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::str::FromStr;

#[derive(Serialize)]
pub struct Graph {
    /// In order of id.
    pub locks: Vec<Lock>,
}

#[derive(Serialize)]
pub struct Lock {
    pub id: u64,
    pub name: Text,
    pub kind: Text,
    pub max_readers: u32,
    pub owner_died: bool,
    pub holders: Vec<Thread>,
    pub waiters: Vec<Thread>,
}

/// A thread as it holds or waits for one lock.
#[derive(Serialize)]
pub struct Thread {
    pub tid: i32,
    pub name: Text,
    pub mode: Mode,
    pub base: u8,
    pub effective: u8,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Read,
    Write,
}

/// A name that anybody may have chosen. It has only printable ASCII, letters and digits, so it
/// cannot steer a terminal. Other bytes, and the backslash, are written `\xNN`.
#[derive(Serialize)]
pub struct Text(String);

impl Text {
    fn from_listing(escaped: &str) -> Self {
        let escape = |bytes: &[u8]| -> String {
            let escaped: Vec<_> = bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
            escaped.concat()
        };
        let mut text = String::new();
        for chunk in unescape(escaped.as_bytes()).utf8_chunks() {
            for c in chunk.valid().chars() {
                if c != '\\' && (c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric()) {
                    text.push(c);
                } else {
                    text += &escape(c.encode_utf8(&mut [0; 4]).as_bytes());
                }
            }
            text += &escape(chunk.invalid());
        }
        Self(text)
    }

    fn quoted(&self) -> String {
        format!("\"{}\"", self.0.replace('"', "\\\""))
    }
}

fn unescape(mut escaped: &[u8]) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut bytes = Vec::new();
    while let [first, rest @ ..] = escaped {
        let code = match escaped {
            [b'\\', b'x', high, low, after @ ..] => {
                (digit(high).zip(digit(low))).map(|(high, low)| ((high * 16 + low) as u8, after))
            }
            _ => None,
        };
        let (byte, after) = code.unwrap_or((*first, rest));
        bytes.push(byte);
        escaped = after;
    }
    bytes
}

impl Lock {
    pub fn is_idle(&self) -> bool {
        self.holders.is_empty() && self.waiters.is_empty()
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.0, self.id)?;
        if !self.name.0.is_empty() {
            write!(f, " {}", self.name.quoted())?;
        }
        if self.owner_died {
            f.write_str(", whose owner died")?;
        }
        Ok(())
    }
}

impl fmt::Display for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, tid, base) = (self.name.quoted(), self.tid, self.base);
        write!(f, "thread {tid} {name}, priority {base}")?;
        if self.effective != base {
            write!(f, " -> {}", self.effective)?;
        }
        Ok(())
    }
}

/// The `key=value` words of a line.
struct Fields<'a>(HashMap<&'a str, &'a str>);

impl Fields<'_> {
    fn raw(&self, key: &str) -> Result<&str> {
        let value = self.0.get(key).copied();
        value.with_context(|| format!("no {key}"))
    }

    fn text(&self, key: &str) -> Result<Text> {
        self.raw(key).map(Text::from_listing)
    }

    fn number<T: FromStr>(&self, key: &str) -> Result<T> {
        let number = self.raw(key)?.parse().ok();
        number.with_context(|| format!("{key} is not a valid number"))
    }

    fn lock(&self) -> Result<Lock> {
        Ok(Lock {
            id: self.number("id")?,
            name: self.text("name")?,
            kind: self.text("kind")?,
            max_readers: self.number("max_readers")?,
            owner_died: self.number::<u8>("owner_died")? != 0,
            holders: Vec::new(),
            waiters: Vec::new(),
        })
    }

    fn thread(&self) -> Result<Thread> {
        Ok(Thread {
            tid: self.number("tid")?,
            name: self.text("comm")?,
            mode: match self.raw("mode")? {
                "read" => Mode::Read,
                "write" => Mode::Write,
                _ => bail!("mode is neither read nor write"),
            },
            base: self.number("base")?,
            effective: self.number("effective")?,
        })
    }
}

fn parse_line(locks: &mut BTreeMap<u64, Lock>, line: &str) -> Result<()> {
    let (record, words) = line.split_once(' ').unwrap_or((line, ""));
    let fields = Fields(words.split(' ').filter_map(|w| w.split_once('=')).collect());
    match record {
        "lock" => {
            let lock = fields.lock()?;
            locks.insert(lock.id, lock);
        }
        "holder" | "waiter" => {
            let lock = locks.get_mut(&fields.number("lock")?);
            let lock = lock.context("its lock has not been listed")?;
            match record {
                "holder" => lock.holders.push(fields.thread()?),
                _ => lock.waiters.push(fields.thread()?),
            }
        }
        "" => {}
        _ => bail!("not a lock, a holder or a waiter"),
    }
    Ok(())
}

pub fn parse(listing: &str) -> Result<Graph> {
    let mut locks = BTreeMap::new();
    for (number, line) in (1..).zip(listing.lines()) {
        parse_line(&mut locks, line).with_context(|| format!("line {number} of the listing"))?;
    }
    Ok(Graph {
        locks: locks.into_values().collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_become_plain_text() {
        for (listed, shown) in [
            (r"routing\x20table", "routing table"),
            (r"gr\xc3\xb6\xc3\x9fe", "größe"),
            (r"\x1b[2J\x0a\x7f", r"\x1b[2J\x0a\x7f"),
            (r"\xe2\x80\xaeright-to-left", r"\xe2\x80\xaeright-to-left"),
            (r"\xff\xc3", r"\xff\xc3"),
            (r"\x5cx41", r"\x5cx41"),
            (r"cut\x4", r"cut\x5cx4"),
            ("raw\x1b", r"raw\x1b"),
        ] {
            assert_eq!(Text::from_listing(listed).0, shown);
        }
    }

    #[test]
    fn json_has_every_field_and_names_are_strings() {
        let graph = parse(
            "lock id=3 kind=rwlock max_readers=4 owner_died=1 future=key name=a=\"b\n\
             waiter lock=3 mode=read tid=9 base=10 effective=30 comm=123\n",
        );
        let waiter = serde_json::json!(
            {"tid": 9, "name": "123", "mode": "read", "base": 10, "effective": 30}
        );
        assert_eq!(
            serde_json::to_value(graph.unwrap()).unwrap(),
            serde_json::json!({"locks": [{
                "id": 3, "name": "a=\"b", "kind": "rwlock", "max_readers": 4, "owner_died": true,
                "holders": [], "waiters": [waiter],
            }]})
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        for (listing, message) in [
            (
                "\nlock id=x",
                "line 2 of the listing: id is not a valid number",
            ),
            ("lock id=1", "line 1 of the listing: no name"),
            (
                "holder lock=1",
                "line 1 of the listing: its lock has not been listed",
            ),
            (
                "hello",
                "line 1 of the listing: not a lock, a holder or a waiter",
            ),
        ] {
            assert_eq!(format!("{:#}", parse(listing).err().unwrap()), message);
        }
    }
}
