// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `include/uapi/rust_rtmutex.h` in Rust. A test has the C compiler compare the two.

use rustix::ioctl::{opcode, Opcode};

/// The path of the device.
pub const DEVICE: &str = "/dev/rust_rtmutex";

/// The priority reported for a `SCHED_DEADLINE` task, above every `SCHED_FIFO` priority.
pub const PRIORITY_DEADLINE: u32 = 100;

pub const KIND_MUTEX: u32 = 1;
pub const KIND_RWLOCK: u32 = 2;
#[cfg(test)]
pub const KIND_COND: u32 = 3;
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
pub const IOC_PASS: Opcode = opcode::read::<u64>(IOC_MAGIC, 0x4b);

pub const WORD_HANDLE: u32 = 0x0fff_ffff;
pub const WORD_RESERVED: u32 = 0x1000_0000;
pub const WORD_PENDING: u32 = 0x2000_0000;
pub const WORD_OWNER_DIED: u32 = 0x4000_0000;
pub const WORD_KERNEL: u32 = 0x8000_0000;
#[cfg(test)]
pub const HANDLE_ANONYMOUS: u32 = WORD_HANDLE;
pub const HANDLE_LOWEST: u32 = 0x1_0000;
pub const SLOTS: usize = 8;
pub const RWLOCK_READERS_PASS: u32 = 0x1;
pub const LOCK_STALLED: u32 = 0x2;
pub const LOCK_SHARED: u32 = 0x4;
pub const MUTEX_SEMAPHORE: u32 = 0x8;
#[cfg(test)]
pub const RWLOCK_OVERFLOW: u32 = 0x0fff_fff0;
pub const FORMER_HANDLES: usize = 8;

#[repr(C)]
#[derive(Default)]
pub struct Attach {
    pub pass: u64,
    pub former: [u32; FORMER_HANDLES],
    pub reserved: [u64; 2],
}

pub const PRCTL: u32 = 0x5254_4d00;

pub const CALL_ATTACH: u32 = 1;
pub const CALL_LOCK: u32 = 2;
pub const CALL_TRYLOCK: u32 = 3;
pub const CALL_RDLOCK: u32 = 4;
pub const CALL_TRYRDLOCK: u32 = 5;
pub const CALL_UNLOCK: u32 = 6;
pub const CALL_DOWNGRADE: u32 = 7;
pub const CALL_CONSISTENT: u32 = 8;
pub const CALL_STATE: u32 = 9;
pub const CALL_UNLOCK_OTHER: u32 = 10;
pub const CALL_WAIT: u32 = 11;
pub const CALL_WAIT_RESUME: u32 = 12;
pub const CALL_WAIT_PAUSED: u32 = 13;
pub const CALL_WAIT_CANCEL: u32 = 14;
pub const CALL_SIGNAL: u32 = 15;
pub const CALL_BROADCAST: u32 = 16;
pub const CALL_ON_RWLOCK: u32 = 0x100;
pub const CALL_ON_COND: u32 = 0x200;
pub const CALL_OR_PRIVATE: u32 = 0x400;
pub const CALL_ON_DEMAND: u32 = 0x800;
pub const CALL_PASS_WAITERS: u32 = 0x1000;
pub const CALL_KEEP_WRITER: u32 = 0x2000;

pub const TAKEN_OWNER_DIED: u32 = 0x1;
pub const TAKEN_MAY_SPIN: u32 = 0x2;
pub const WAIT_UNLOCKED: u32 = 0x4;
pub const WAIT_TIMED_OUT: u32 = 0x8;
pub const WAIT_PAUSED: u32 = 0x10;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::words::{CondWords, MutexWords, RwLockWords};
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
            constants!(IOC_PASS PRCTL SLOTS FORMER_HANDLES TAKEN_OWNER_DIED TAKEN_MAY_SPIN),
            constants!(WORD_HANDLE WORD_RESERVED WORD_PENDING WORD_OWNER_DIED WORD_KERNEL),
            constants!(CALL_ATTACH CALL_LOCK CALL_TRYLOCK CALL_RDLOCK CALL_TRYRDLOCK CALL_UNLOCK),
            constants!(CALL_DOWNGRADE CALL_CONSISTENT CALL_STATE CALL_ON_RWLOCK),
            layout!(Attach is "struct rtm_attach": pass former reserved),
            layout!(MutexWords is "struct rtm_mutex_words": word flags library),
            layout!(RwLockWords is "struct rtm_rwlock_words": word flags library max_readers slots),
            constants!(RWLOCK_READERS_PASS CALL_UNLOCK_OTHER CALL_OR_PRIVATE CALL_ON_DEMAND),
            constants!(HANDLE_ANONYMOUS HANDLE_LOWEST CALL_PASS_WAITERS CALL_KEEP_WRITER),
            constants!(LOCK_STALLED LOCK_SHARED MUTEX_SEMAPHORE RWLOCK_OVERFLOW),
            constants!(KIND_COND CALL_ON_COND CALL_SIGNAL CALL_BROADCAST),
            constants!(CALL_WAIT CALL_WAIT_RESUME CALL_WAIT_PAUSED CALL_WAIT_CANCEL),
            constants!(WAIT_UNLOCKED WAIT_TIMED_OUT WAIT_PAUSED),
            layout!(CondWords is "struct rtm_cond_words": word flags library),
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
