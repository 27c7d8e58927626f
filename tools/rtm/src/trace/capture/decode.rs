// SPDX-License-Identifier: GPL-2.0

//! Makes events of binary records, by the tracepoints' `format` files.

use crate::trace::event::{Event, Kind, Mode, Text, Thread, Time, What};
use anyhow::{Context, Result};
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

pub const TRACEPOINTS: [&str; 11] = [
    "rust_rtmutex/rtm_name",
    "rust_rtmutex/rtm_wait",
    "rust_rtmutex/rtm_hold",
    "rust_rtmutex/rtm_handover",
    "rust_rtmutex/rtm_leave",
    "rust_rtmutex/rtm_release",
    "rust_rtmutex/rtm_owner_death",
    "rust_rtmutex/rtm_wait_end",
    "rust_rtmutex/rtm_boost",
    "task/task_newtask",
    "sched/sched_process_exec",
];

const NAMES_REMEMBERED: usize = 4096;

#[derive(Default)]
pub struct Decoder {
    formats: Vec<Format>,
    /// The same few names come in nearly every event.
    names: HashMap<Vec<u8>, Rc<Text>>,
}

struct Format {
    id: u16,
    name: String,
    fields: Vec<(String, Range<usize>)>,
}

impl Decoder {
    pub fn learn(&mut self, format: &str) -> Result<()> {
        let format = Format::parse(format).context("its format has no name or id")?;
        let mut blank = format.id.to_ne_bytes().to_vec();
        blank.resize(256, 0);
        self.formats.push(format);
        let trial = self.decode(0, &blank).map(drop);
        trial.context("it lacks a field; use the rtm that came with the module")
    }

    /// Gives nothing for a record that somebody else has had put in the buffer.
    pub fn decode(&mut self, time: Time, bytes: &[u8]) -> Option<Event> {
        let id = u16::from_ne_bytes(*bytes.first_chunk()?);
        let format = self.formats.iter().find(|format| format.id == id)?;
        let record = Record { format, bytes };
        let mut text = |field| Some(remembered(&mut self.names, record.string(field)?));
        let lock = || Some(u64::from_ne_bytes(record.field("lock")?.try_into().ok()?));
        let tid = record.int("pid");
        let what = match format.name.as_str() {
            "rtm_name" => What::Name(lock()?, record.kind()?, text("name")?),
            "rtm_wait" => What::Wait(lock()?, record.thread(text("comm")?)?, record.mode()?),
            "rtm_hold" => What::Hold(lock()?, record.thread(text("comm")?)?, record.mode()?),
            "rtm_handover" | "rtm_leave" => What::Dequeue(lock()?, tid?),
            "rtm_release" => What::Release(lock()?, tid?),
            "rtm_owner_death" => What::OwnerDeath(lock()?, tid?),
            "rtm_wait_end" => What::WaitEnd {
                lock: lock()?,
                tid: tid?,
                status: record.int("status")?,
            },
            "rtm_boost" => What::Boost {
                tid: tid?,
                old: record.priority("old_prio")?,
                new: record.priority("new_prio")?,
            },
            "task_newtask" => What::NewTask(tid?),
            "sched_process_exec" => What::Exec(tid?),
            _ => return None,
        };
        let actor = record.int("common_pid")?;
        Some(Event { time, actor, what })
    }
}

fn remembered(names: &mut HashMap<Vec<u8>, Rc<Text>>, escaped: &[u8]) -> Rc<Text> {
    if let Some(name) = names.get(escaped) {
        return name.clone();
    }
    if names.len() == NAMES_REMEMBERED {
        names.clear();
    }
    let name = Rc::new(Text::from_listing(&String::from_utf8_lossy(escaped)));
    names.insert(escaped.to_vec(), name.clone());
    name
}

impl Format {
    fn parse(text: &str) -> Option<Self> {
        let value = |key| text.lines().find_map(|line| line.strip_prefix(key));
        Some(Self {
            id: value("ID: ")?.parse().ok()?,
            name: value("name: ")?.into(),
            fields: text.lines().filter_map(Self::parse_field).collect(),
        })
    }

    /// A line such as `field:u64 lock; offset:8; size:8; signed:0;`.
    fn parse_field(line: &str) -> Option<(String, Range<usize>)> {
        let mut parts = line.split(';');
        let mut next = |key| parts.next()?.trim().strip_prefix(key);
        let name = next("field:")?.rsplit(' ').next()?;
        let offset: usize = next("offset:")?.parse().ok()?;
        let end = offset.checked_add(next("size:")?.parse().ok()?)?;
        Some((name.into(), offset..end))
    }
}

struct Record<'a> {
    format: &'a Format,
    bytes: &'a [u8],
}

impl Record<'_> {
    fn field(&self, name: &str) -> Option<&[u8]> {
        let (_, place) = self.format.fields.iter().find(|(it, _)| it == name)?;
        self.bytes.get(place.clone())
    }

    fn int(&self, name: &str) -> Option<i32> {
        Some(i32::from_ne_bytes(self.field(name)?.try_into().ok()?))
    }

    fn priority(&self, name: &str) -> Option<u8> {
        self.int(name)?.try_into().ok()
    }

    /// The low half of the field says where in the record the string is.
    fn string(&self, name: &str) -> Option<&[u8]> {
        let start = usize::from(self.int(name)? as u16);
        self.bytes.get(start..)?.split(|&byte| byte == 0).next()
    }

    fn kind(&self) -> Option<Kind> {
        let is_mutex = self.field("is_rwlock")? == [0];
        Some(if is_mutex { Kind::Mutex } else { Kind::RwLock })
    }

    fn mode(&self) -> Option<Mode> {
        let writes = self.field("reads")? == [0];
        Some(if writes { Mode::Write } else { Mode::Read })
    }

    fn thread(&self, name: Rc<Text>) -> Option<Thread> {
        Some(Thread {
            tid: self.int("pid")?,
            pid: self.int("tgid")?,
            name,
            base: self.priority("base_prio")?,
            effective: self.priority("prio")?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: &str = "name: rtm_name\nID: 258\nformat:\n\
        \tfield:unsigned short common_type;\toffset:0;\tsize:2;\tsigned:0;\n\
        \tfield:int common_pid;\toffset:4;\tsize:4;\tsigned:1;\n\n\
        \tfield:u64 lock;\toffset:8;\tsize:8;\tsigned:0;\n\
        \tfield:bool is_rwlock;\toffset:16;\tsize:1;\tsigned:0;\n\
        \tfield:__data_loc char[] name;\toffset:20;\tsize:4;\tsigned:0;\n";

    #[test]
    fn a_record_is_read_by_its_format() {
        let mut decoder = Decoder::default();
        decoder.learn(FORMAT).unwrap();
        let words = [258u32, 77, 3, 0, 1, (7 << 16) | 24].map(u32::to_ne_bytes);
        let record = [words.as_flattened(), b"a\\x20b\0junk"].concat();
        let event = decoder.decode(5, &record).unwrap();
        assert_eq!((event.time, event.actor), (5, 77));
        assert!(matches!(event.what, What::Name(3, Kind::RwLock, name) if name.as_str() == "a b"));
        assert!(decoder.decode(5, &record[..22]).is_none());
    }

    #[test]
    fn a_format_without_a_field_is_refused() {
        let error = Decoder::default().learn(&FORMAT.replace("is_rwlock", "kind"));
        assert!(error.unwrap_err().to_string().contains("lacks a field"));
    }
}
