// SPDX-License-Identifier: GPL-2.0

//! The options of `rtm stress`, which are also the `settings` of its JSON.

use crate::{duration, number};
use clap::builder::{EnumValueParser, PossibleValue, TypedValueParser};
use clap::{Arg, Command, ValueEnum};
use serde::{Serialize, Serializer};
use std::ffi::OsStr;
use std::num::NonZeroU32;
use std::time::Duration;

const LONGEST_HOLD: Duration = Duration::from_secs(1);

/// As the module's listing has it.
pub const UNLIMITED: NonZeroU32 = NonZeroU32::MAX;

/// Lock at random from many threads, check every result, and show how long the waits were
///
/// Threads nest blocking, timed and try locks, reads and downgrades. A violation is a breach of
/// exclusion or of the reader limit, a missing or lingering boost, a false deadlock, an early
/// timeout, or a thread that is stuck. The first one ends the run, with exit status 1.
///
/// Ctrl-C ends the run early, with its results so far. A second one ends it at once, without them.
#[derive(clap::Args, Clone, Serialize)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// How many threads
    #[arg(long, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = number::within(1..=u16::MAX), allow_negative_numbers = true)]
    pub(super) threads: u16,

    /// How many locks
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = number::within(1..=u16::MAX), allow_negative_numbers = true)]
    pub(super) locks: u16,

    /// The kinds of lock, dealt out in turn
    #[arg(long, value_name = "KIND,...", default_value = "mutex,rwlock")]
    #[arg(value_parser = AnySpelling, value_delimiter = ',')]
    pub(super) kinds: Vec<Kind>,

    /// The threads' SCHED_FIFO priorities, dealt out in turn; 0 is a normal thread
    #[arg(
        long,
        value_name = "N,...",
        default_value = "0,10,20,30",
        value_delimiter = ','
    )]
    #[arg(value_parser = number::within(0..=99_u8), allow_hyphen_values = true)]
    pub(super) priorities: Vec<u8>,

    /// How long to run, as in 30s or 1h30m; a bare number is seconds
    #[arg(
        long,
        value_name = "TIME",
        default_value = "10s",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = duration::within(duration::POSITIVE, duration::SECONDS))]
    #[serde(serialize_with = "as_seconds")]
    pub(super) duration: Duration,

    /// Repeats each thread's choices, though not the timing [default: random]
    #[arg(long, value_name = "N", default_value_t = fastrand::u32(..).into(), hide_default_value = true)]
    #[arg(value_parser = number::within(0..=u64::MAX), allow_negative_numbers = true)]
    pub(super) seed: u64,

    /// The longest that a thread works or sleeps with its locks held; a bare number is microseconds
    #[arg(long = "hold", value_name = "TIME", default_value = "200us")]
    #[arg(value_parser = parse_hold, allow_hyphen_values = true)]
    #[serde(rename = "hold")]
    pub(super) hold_us: u32,

    /// The reader limit of each read/write lock, or `unlimited`
    #[arg(long, value_name = "N", default_value = "3")]
    #[arg(value_parser = parse_max_readers, allow_negative_numbers = true)]
    pub(super) max_readers: NonZeroU32,

    /// Print the result as JSON
    #[arg(long)]
    #[serde(skip)]
    pub(super) json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// The device's mutex
    Mutex,
    /// The device's read/write lock
    Rwlock,
    /// A mutex in user memory
    MemoryMutex,
    /// A read/write lock in user memory
    MemoryRwlock,
    /// A lock that keeps nobody out, to see a violation reported
    Broken,
}

impl Kind {
    pub fn has_readers(self) -> bool {
        matches!(self, Self::Rwlock | Self::MemoryRwlock)
    }

    pub fn is_in_memory(self) -> bool {
        matches!(self, Self::MemoryMutex | Self::MemoryRwlock)
    }
}

/// Takes a kind however it is spelt, and still lists the kinds in the help and the completions.
#[derive(Clone)]
struct AnySpelling;

impl TypedValueParser for AnySpelling {
    type Value = Kind;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        text: &OsStr,
    ) -> Result<Kind, clap::Error> {
        let name = text.to_string_lossy().trim().replace('_', "-");
        Kind::from_str(&name, true)
            .or_else(|_| EnumValueParser::new().parse_ref(command, arg, text))
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        let kinds = Kind::value_variants().iter();
        Some(Box::new(kinds.filter_map(Kind::to_possible_value)))
    }
}

fn parse_hold(text: &str) -> Result<u32, String> {
    let hold = duration::within(Duration::ZERO..=LONGEST_HOLD, duration::MICROSECONDS)(text)?;
    let whole = u32::try_from(hold.as_micros()).ok();
    let whole = whole.filter(|_| hold.subsec_nanos() % 1000 == 0);
    let longest = duration::show(LONGEST_HOLD);
    whole.ok_or_else(|| format!("expected whole microseconds, from 0 to {longest}"))
}

fn parse_max_readers(text: &str) -> Result<NonZeroU32, String> {
    if text.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(UNLIMITED);
    }
    number::within(NonZeroU32::MIN..=UNLIMITED)(text).map_err(|range| range + ", or `unlimited`")
}

fn as_seconds<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(duration.as_secs_f64())
}
