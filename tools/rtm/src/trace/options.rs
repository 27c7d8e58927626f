// SPDX-License-Identifier: GPL-2.0

//! The options of `rtm trace`.

use crate::{duration, number};
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

const BUFFER_KIB: RangeInclusive<u64> = 16..=1 << 20;

/// Show which lock made a thread late, who held it, and for how long
///
/// Traces COMMAND and its descendants, or else the whole system until Ctrl-C. Then prints the worst
/// wait for each lock, and the story of the worst of all. Needs root. For a program on pthread
/// locks, use: rtm trace -- rtm run PROGRAM
///
/// The exit status is COMMAND's: 127 if it was not found, 126 if it cannot be executed, and 125 if
/// the trace failed.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// End the trace after this long, as in 30s or 5m, and send COMMAND a SIGTERM
    #[arg(short, long, value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = duration::within(duration::POSITIVE, duration::SECONDS))]
    pub duration: Option<Duration>,

    /// Count only the waits of threads whose own priority is at least N
    #[arg(
        long,
        value_name = "N",
        default_value = "0",
        allow_negative_numbers = true
    )]
    #[arg(value_parser = number::within(0..=100_u8))]
    pub min_priority: u8,

    /// Count only the waits of the threads with this name or id; may be repeated
    #[arg(long, value_name = "NAME|ID")]
    pub thread: Vec<OsString>,

    /// Report in JSON; without --output, what COMMAND prints then goes to standard error
    #[arg(long)]
    pub json: bool,

    /// Write the report to FILE
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,

    /// Write every wait and hold to FILE, for Perfetto
    #[arg(long, value_name = "FILE")]
    pub timeline: Option<PathBuf>,

    /// The kernel's buffer for each CPU, as in 512K or 64M
    #[arg(long = "buffer-size", value_name = "SIZE", default_value = "4M")]
    #[arg(value_parser = kibibytes, allow_hyphen_values = true)]
    pub buffer_kib: u64,

    /// The real-time priority at which to read a buffer that is half full; with 0, lose events instead
    #[arg(
        long,
        value_name = "N",
        default_value = "99",
        allow_negative_numbers = true
    )]
    #[arg(value_parser = number::within(0..=99_u8))]
    pub priority: u8,

    /// The command, which is looked for in PATH, and its arguments
    #[arg(value_name = "COMMAND", trailing_var_arg = true)]
    pub command: Vec<OsString>,
}

/// A unit is required: tracefs counts in kilobytes, and most else in bytes.
fn kibibytes(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(0));
    let unit = match unit {
        "k" | "kb" | "kib" => 1.0,
        "m" | "mb" | "mib" => 1024.0,
        "g" | "gb" | "gib" => 1024.0 * 1024.0,
        _ => 0.0,
    };
    let size = count.trim().parse().map(|count: f64| (count * unit) as u64);
    (size.ok().filter(|size| BUFFER_KIB.contains(size)))
        .ok_or("expected a size from 16K to 1G, with its unit (K, M or G)")
}

#[cfg(test)]
mod tests {
    use super::kibibytes;

    #[test]
    fn a_size_has_a_unit_and_a_range() {
        for (text, size) in [
            ("16k", 16),
            ("4M", 4096),
            (" 1.5 MiB", 1536),
            ("1GB", 1 << 20),
        ] {
            assert_eq!(kibibytes(text), Ok(size));
        }
        for text in [
            "", "4096", "M", "15K", "2G", "-4M", "nanM", "1,5M", "4T", "4 µ",
        ] {
            assert!(kibibytes(text).is_err(), "{text}");
        }
    }
}
