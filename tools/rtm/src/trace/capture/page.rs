// SPDX-License-Identifier: GPL-2.0

//! Walks a page of the kernel's ring buffer, whose format is in `events/header_page` and
//! `events/header_event` of tracefs.

use crate::trace::event::Time;
use std::ops::Range;

/// The time of the page, and a word with its length and flags.
const HEADER: usize = 16;
const LENGTH_MASK: u64 = (1 << 30) - 1;
const FOLLOWS_A_LOSS: u64 = 1 << 31;

/// A record begins with five bits that are one of these or else its length in words, and 27 bits
/// of time since the one before.
const LONG_RECORD: u32 = 0;
const PADDING: u32 = 29;
const LONG_PAUSE: u32 = 30;
const ABSOLUTE_TIME: u32 = 31;

#[derive(Default)]
pub struct Page {
    bytes: Vec<u8>,
    unread: Range<usize>,
    time: Time,
}

impl Page {
    /// Starts on another page. Returns whether events were lost before it.
    pub fn load(&mut self, bytes: &[u8]) -> bool {
        bytes.clone_into(&mut self.bytes);
        let long = |at: usize| Some(u64::from_ne_bytes(*self.bytes.get(at..)?.first_chunk()?));
        let (time, commit) = (long(0).unwrap_or(0), long(8).unwrap_or(0));
        self.time = time;
        self.unread = HEADER..HEADER + (commit & LENGTH_MASK) as usize;
        commit & FOLLOWS_A_LOSS != 0
    }

    /// Before the first record is read, the time of the page.
    pub fn time(&self) -> Time {
        self.time
    }

    pub fn next_record(&mut self) -> Option<(Time, &[u8])> {
        loop {
            let unread = self.bytes.get(self.unread.clone())?;
            let word = |at: usize| Some(u32::from_ne_bytes(*unread.get(at..)?.first_chunk()?));
            let (kind, delta) = (word(0)? & 31, Time::from(word(0)? >> 5));
            let long_time = || Some((Time::from(word(4)?) << 27) | delta);
            let (time, record, size) = match kind {
                PADDING if delta == 0 => return None,
                PADDING => (self.time, None, 4 + word(4)? as usize),
                LONG_PAUSE => (self.time.checked_add(long_time()?)?, None, 8),
                ABSOLUTE_TIME => (long_time()?, None, 8),
                LONG_RECORD => (
                    self.time.checked_add(delta)?,
                    Some(8),
                    4 + word(4)? as usize,
                ),
                words => (
                    self.time.checked_add(delta)?,
                    Some(4),
                    4 + 4 * words as usize,
                ),
            };
            let start = self.unread.start;
            (self.time, self.unread.start) = (time, start + size);
            if let Some(offset) = record {
                return Some((time, self.bytes.get(start + offset..start + size)?));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(flags: u64, words: &[u32]) -> Vec<u8> {
        let header = [1000, flags | (4 * words.len() as u64)].map(u64::to_ne_bytes);
        let mut bytes = header.concat();
        bytes.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
        bytes.extend([1; 8]);
        bytes
    }

    #[test]
    fn every_kind_of_record_keeps_the_time() {
        let head = |kind: u32, delta: u32| (delta << 5) | kind;
        let words = [
            &[head(1, 5), 11][..],
            &[head(LONG_PAUSE, 1), 2, head(2, 0), 22, 0],
            &[head(PADDING, 1), 8, 99],
            &[head(ABSOLUTE_TIME, 7), 3, head(LONG_RECORD, 1), 12, 33, 0],
            &[head(PADDING, 0), head(1, 0), 44],
        ];
        let mut page = Page::default();
        assert!(!page.load(&bytes(0, &words.concat())));
        for (first, length, time) in [
            (11, 4, 1005),
            (22, 8, 1006 + (2 << 27)),
            (33, 8, 8 + (3 << 27)),
        ] {
            let (at, record) = page.next_record().unwrap();
            assert_eq!((record[0], record.len(), at), (first, length, time));
        }
        assert_eq!(page.next_record(), None);
    }

    #[test]
    fn a_loss_is_flagged_and_is_no_part_of_the_length() {
        let mut page = Page::default();
        // The kernel adds the flag as a negative `int`.
        assert!(page.load(&bytes(!0 << 30, &[1, 11])));
        assert_eq!(page.next_record(), Some((1000, &11u32.to_ne_bytes()[..])));
        assert_eq!(page.next_record(), None);
    }
}
