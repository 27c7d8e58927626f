// SPDX-License-Identifier: GPL-2.0

//! Parses the module's listing, whose format is in docs/tracing.md.

use crate::input;
use anyhow::{bail, ensure, Context, Result};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::str::FromStr;

const RECORDS: [&str; 3] = ["lock", "holder", "waiter"];

/// Keys that the records have, to know one whose start is lost.
const KEYS: [&str; 11] = [
    "id",
    "kind",
    "max_readers",
    "owner_died",
    "name",
    "lock",
    "mode",
    "tid",
    "base",
    "effective",
    "comm",
];

/// Locks in user memory have the ids from here up. They come and go while a listing is written.
const FIRST_MEMORY_ID: u64 = 1 << 52;

/// The kind of a lock that only its waiters tell of.
const UNKNOWN: &str = "unknown";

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
    /// It has been released, and the waiter that was woken to take it has not run yet.
    pub being_handed_over: bool,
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
    pub fn from_listing(escaped: &str) -> Self {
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

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn quoted(&self) -> String {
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
    /// The module lists the locks first and the waiters last, so it can miss a waiter's lock.
    fn unlisted(id: u64) -> Self {
        Self {
            id,
            name: Text(String::new()),
            kind: Text(UNKNOWN.into()),
            max_readers: 0,
            owner_died: false,
            being_handed_over: false,
            holders: Vec::new(),
            waiters: Vec::new(),
        }
    }

    fn is_listed(&self) -> bool {
        self.kind.0 != UNKNOWN
    }

    pub fn is_idle(&self) -> bool {
        self.holders.is_empty() && self.waiters.is_empty()
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.is_listed() {
            return write!(
                f,
                "lock {}, which came into use during the listing",
                self.id
            );
        }
        write!(f, "{} {}", self.kind.0, self.id)?;
        if !self.name.0.is_empty() {
            write!(f, " {}", self.name.quoted())?;
        }
        if self.owner_died {
            f.write_str(", whose owner died")?;
        }
        if self.being_handed_over {
            f.write_str(", being handed over")?;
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

impl<'a> Fields<'a> {
    fn new(words: impl Iterator<Item = &'a str>) -> Result<Self> {
        let mut fields = HashMap::new();
        for word in words {
            let field = word.split_once('=');
            let (key, value) = field.with_context(|| format!("{word:?} is not key=value"))?;
            ensure!(fields.insert(key, value).is_none(), "{key:?} comes twice");
        }
        Ok(Self(fields))
    }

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
            being_handed_over: false,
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

/// `may_race` says of a lock's id whether it can have come or gone during the listing.
fn parse_line(
    locks: &mut BTreeMap<u64, Lock>,
    line: &str,
    may_race: fn(u64) -> bool,
) -> Result<()> {
    let mut words = line.split_whitespace();
    let Some(record) = words.next() else {
        return Ok(());
    };
    ensure!(
        RECORDS.contains(&record),
        "not a lock, a holder or a waiter"
    );
    let fields = Fields::new(words)?;
    if record == "lock" {
        let lock = fields.lock()?;
        let id = lock.id;
        let is_new = locks.insert(id, lock).is_none();
        ensure!(
            is_new || may_race(id),
            "lock {id} comes twice; are there two listings?"
        );
        return Ok(());
    }
    let id = fields.number("lock")?;
    if record == "waiter" && may_race(id) {
        locks.entry(id).or_insert_with(|| Lock::unlisted(id));
    }
    let lock = locks.get_mut(&id).context("its lock has not been listed")?;
    match record {
        "holder" => lock.holders.push(fields.thread()?),
        _ => lock.waiters.push(fields.thread()?),
    }
    Ok(())
}

fn parse_lines(listing: &str, may_race: fn(u64) -> bool) -> Result<Graph> {
    let mut locks = BTreeMap::new();
    for (number, line) in (1..).zip(listing.lines()) {
        parse_line(&mut locks, line, may_race)
            .with_context(|| format!("line {number} of the listing"))?;
    }
    let mut locks: Vec<_> = locks.into_values().collect();
    for lock in &mut locks {
        lock.being_handed_over = lock.is_listed() && lock.holders.is_empty() && !lock.is_idle();
    }
    Ok(Graph { locks })
}

/// Parses what the module has just written.
pub fn parse(listing: &str) -> Result<Graph> {
    parse_lines(listing, |_| true)
}

/// Parses a copy, which may have a shell's prompts around it, or have lost a part.
pub fn parse_saved(text: &str) -> Result<Graph> {
    let listing = input::without_surroundings(text, is_meant_as_record)?;
    ensure!(
        listing.is_some() || text.trim().is_empty(),
        "no line of it is a lock, a holder or a waiter; save the listing with `sudo cat {} >FILE`",
        super::LISTING
    );
    parse_lines(&listing.unwrap_or_default(), |id| id >= FIRST_MEMORY_ID)
}

/// True of a record that is cut at either end too, which must not pass for a prompt.
fn is_meant_as_record(line: &str) -> bool {
    let words = || line.split_whitespace();
    let is_start_of = |record: &&str| words().next() == Some(record) || record.starts_with(line);
    let keys = words().filter_map(|word| Some(word.split_once('=')?.0));
    let known_keys = keys.filter(|key| KEYS.contains(key)).count();
    !line.is_empty() && (RECORDS.iter().any(is_start_of) || known_keys >= 2)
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
                "being_handed_over": true,
                "holders": [], "waiters": [waiter],
            }]})
        );
    }

    const LOCK: &str = "lock id=1 kind=mutex max_readers=0 owner_died=0 name=a";
    const THREAD: &str = "mode=write tid=9 base=1 effective=1 comm=t";

    #[test]
    fn a_bad_line_is_named() {
        let no_record = "not a lock, a holder or a waiter";
        for (listing, line, message) in [
            ("\nlock id=x".into(), 2, "id is not a valid number"),
            ("$ cat graph\nlock id=1".into(), 2, "no name"),
            ("holder lock=1".into(), 1, "its lock has not been listed"),
            (
                format!("waiter lock=1 {THREAD}"),
                1,
                "its lock has not been listed",
            ),
            (
                format!("{LOCK}\nhello\nwaiter lock=1 {THREAD}"),
                2,
                no_record,
            ),
            (format!("{LOCK}\naiter lock=1 {THREAD}\n$"), 2, no_record),
            (format!("owner_died=0 name=b\n{LOCK}"), 1, no_record),
            (format!("{LOCK}\nhold"), 2, no_record),
            (format!("{LOCK} b"), 1, "\"b\" is not key=value"),
            (format!("{LOCK}{LOCK}"), 1, "\"id\" comes twice"),
            (
                format!("{LOCK}\n{LOCK}"),
                2,
                "lock 1 comes twice; are there two listings?",
            ),
        ] {
            let error = parse_saved(&listing).err().expect(&listing);
            assert_eq!(
                format!("{error:#}"),
                format!("line {line} of the listing: {message}")
            );
        }
    }

    #[test]
    fn a_waiter_whose_lock_came_too_late_is_kept() {
        let live = parse(&format!("waiter lock=1 {THREAD}"));
        let saved = parse_saved(&format!("waiter lock={FIRST_MEMORY_ID} {THREAD}"));
        for graph in [live, saved] {
            let lock = &graph.unwrap().locks[0];
            assert_eq!((lock.waiters[0].tid, lock.being_handed_over), (9, false));
            assert!(lock
                .to_string()
                .ends_with("came into use during the listing"));
        }
    }
}
