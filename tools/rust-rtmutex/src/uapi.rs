// SPDX-License-Identifier: GPL-2.0

//! `include/uapi/rust_rtmutex.h` in Rust. A test has the C compiler compare the two.

use rustix::ioctl::{opcode, Opcode};

/// The path of the device.
pub const DEVICE: &str = "/dev/rust_rtmutex";

/// The priority reported for a `SCHED_DEADLINE` task, above every `SCHED_FIFO` priority.
pub const PRIORITY_DEADLINE: u32 = 100;

pub const KIND_MUTEX: u32 = 1;
pub const KIND_RWLOCK: u32 = 2;
pub const READERS_UNLIMITED: u32 = u32::MAX;
pub const NAME_LEN: usize = 32;
pub const STATE_EXCLUSIVE: u32 = 0x1;
pub const STATE_OWNER_DIED: u32 = 0x2;

#[repr(C)]
#[derive(Default)]
pub struct Create {
    pub kind: u32,
    pub flags: u32,
    pub max_readers: u32,
    pub pad: u32,
    pub name: [u8; NAME_LEN],
    pub reserved: [u64; 2],
}

#[repr(C)]
#[derive(Default)]
pub struct Timeout {
    pub deadline_ns: u64,
    pub clockid: i32,
    pub flags: u32,
    pub reserved: [u64; 2],
}

#[repr(C)]
#[derive(Default)]
pub struct State {
    pub kind: u32,
    pub flags: u32,
    pub owner: i32,
    pub readers: u32,
    pub waiters: u32,
    pub top_priority: u32,
    pub max_readers: u32,
    pub pad: u32,
    pub id: u64,
    pub name: [u8; NAME_LEN],
    pub reserved: [u64; 3],
}

const IOC_MAGIC: u8 = 0xB9;

pub const IOC_CREATE: Opcode = opcode::write::<Create>(IOC_MAGIC, 0x40);
pub const IOC_LOCK: Opcode = opcode::none(IOC_MAGIC, 0x41);
pub const IOC_TRYLOCK: Opcode = opcode::none(IOC_MAGIC, 0x42);
pub const IOC_TIMEDLOCK: Opcode = opcode::write::<Timeout>(IOC_MAGIC, 0x43);
pub const IOC_RDLOCK: Opcode = opcode::none(IOC_MAGIC, 0x44);
pub const IOC_TRYRDLOCK: Opcode = opcode::none(IOC_MAGIC, 0x45);
pub const IOC_TIMEDRDLOCK: Opcode = opcode::write::<Timeout>(IOC_MAGIC, 0x46);
pub const IOC_UNLOCK: Opcode = opcode::none(IOC_MAGIC, 0x47);
pub const IOC_DOWNGRADE: Opcode = opcode::none(IOC_MAGIC, 0x48);
pub const IOC_CONSISTENT: Opcode = opcode::none(IOC_MAGIC, 0x49);
pub const IOC_STATE: Opcode = opcode::read::<State>(IOC_MAGIC, 0x4a);

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;
    use std::mem::offset_of;
    use std::process::{Command, Stdio};

    const HEADER: &str = include_str!("../../../include/uapi/rust_rtmutex.h");

    macro_rules! constants {
        ($($name:ident)*) => {
            vec![$(format!("RTM_{} == {}", stringify!($name), $name)),*]
        };
    }

    macro_rules! layout {
        ($rust:ident is $c:literal: $($field:ident)*) => {
            vec![
                format!("sizeof({}) == {}", $c, size_of::<$rust>()),
                $(format!(
                    "__builtin_offsetof({c}, {field}) == {} && sizeof((({c} *)0)->{field}) == {}",
                    offset_of!($rust, $field),
                    size_of_val(&$rust::default().$field),
                    c = $c,
                    field = stringify!($field),
                )),*
            ]
        };
    }

    /// What this file believes, as C expressions.
    fn claims() -> Vec<String> {
        [
            vec![format!("!__builtin_strcmp(RTM_DEVICE, {DEVICE:?})")],
            constants!(PRIORITY_DEADLINE KIND_MUTEX KIND_RWLOCK READERS_UNLIMITED NAME_LEN),
            constants!(STATE_EXCLUSIVE STATE_OWNER_DIED IOC_MAGIC IOC_CREATE IOC_STATE),
            constants!(IOC_LOCK IOC_TRYLOCK IOC_TIMEDLOCK IOC_UNLOCK IOC_CONSISTENT),
            constants!(IOC_RDLOCK IOC_TRYRDLOCK IOC_TIMEDRDLOCK IOC_DOWNGRADE),
            layout!(Create is "struct rtm_create": kind flags max_readers pad name reserved),
            layout!(Timeout is "struct rtm_timeout": deadline_ns clockid flags reserved),
            layout!(State is "struct rtm_state":
                kind flags owner readers waiters top_priority max_readers pad id name reserved),
        ]
        .concat()
    }

    /// The C compiler's objections to `claims`.
    fn check(claims: &[String]) -> Result<(), String> {
        let mut cc = Command::new("cc")
            .args(["-fsyntax-only", "-xc", "-"])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .expect("a C compiler");
        let mut source = cc.stdin.take().unwrap();
        writeln!(source, "{HEADER}").unwrap();
        for claim in claims {
            writeln!(source, "_Static_assert({claim}, {claim:?});").unwrap();
        }
        drop(source);
        let output = cc.wait_with_output().unwrap();
        match output.status.success() {
            true => Ok(()),
            false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
        }
    }

    #[test]
    fn constants_and_layouts_match_the_header() {
        check(&claims()).unwrap_or_else(|objections| panic!("{objections}"));
        assert!(check(&[format!("RTM_IOC_LOCK == {IOC_UNLOCK}")]).is_err());
    }

    #[test]
    fn every_constant_of_the_header_is_compared() {
        let claims = claims().join(" ").replace(['(', ','], " ");
        let mut defined = HEADER
            .lines()
            .filter_map(|line| line.strip_prefix("#define ")?.split_whitespace().next())
            .filter(|name| name.starts_with("RTM_"))
            .peekable();
        assert!(defined.peek().is_some());
        for name in defined {
            assert!(claims.split(' ').any(|word| word == name), "{name}");
        }
    }
}
