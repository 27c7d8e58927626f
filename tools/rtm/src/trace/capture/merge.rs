// SPDX-License-Identifier: GPL-2.0

//! Merges the CPUs' buffers by time. It keeps one page of each; the rest waits in the kernel.

use super::decode::Decoder;
use super::page::Page;
use crate::trace::event::{Event, Time, What};
use anyhow::{Context, Result};
use rustix::io::Errno;
use std::fs::File;

/// No architecture that the module runs on has larger pages.
const LARGEST_PAGE: usize = 64 << 10;

pub struct Merge {
    cpus: Vec<Cpu>,
    decoder: Decoder,
    scratch: Vec<u8>,
}

struct Cpu {
    buffer: File,
    page: Page,
    next: Option<Event>,
    /// The buffer has been found empty at this time or later.
    empty_at: Time,
    last_event_at: Time,
}

impl Merge {
    pub(super) fn new(buffers: Vec<File>, decoder: Decoder) -> Self {
        let cpu = |buffer| Cpu {
            buffer,
            page: Page::default(),
            next: None,
            empty_at: 0,
            last_event_at: 0,
        };
        Self {
            cpus: buffers.into_iter().map(cpu).collect(),
            decoder,
            scratch: vec![0; LARGEST_PAGE],
        }
    }

    /// The next event up to `horizon`, which must have passed.
    ///
    /// An event that is being written just then comes late. But whatever it causes is beyond the
    /// horizon, so cause and effect stay in order.
    pub fn next(&mut self, horizon: Time) -> Result<Option<Event>> {
        let mut first: Option<(Time, &mut Cpu)> = None;
        for cpu in &mut self.cpus {
            if cpu.next.is_none() && cpu.empty_at != horizon {
                cpu.next = cpu.read(horizon, &mut self.decoder, &mut self.scratch)?;
            }
            let Some(Event { time, .. }) = cpu.next else {
                continue;
            };
            if time <= horizon && first.as_ref().is_none_or(|&(best, _)| time < best) {
                first = Some((time, cpu));
            }
        }
        Ok(first.and_then(|(_, cpu)| cpu.next.take()))
    }
}

impl Cpu {
    fn read(
        &mut self,
        horizon: Time,
        decoder: &mut Decoder,
        scratch: &mut [u8],
    ) -> Result<Option<Event>> {
        loop {
            while let Some((time, record)) = self.page.next_record() {
                if let Some(event) = decoder.decode(time, record) {
                    self.last_event_at = time;
                    return Ok(Some(event));
                }
            }
            let length = match rustix::io::read(&self.buffer, &mut *scratch) {
                // A CPU that has never been online has no buffer.
                Ok(0) | Err(Errno::AGAIN | Errno::NODEV) => {
                    self.empty_at = horizon;
                    return Ok(None);
                }
                length => length.context("cannot read the trace buffer")?,
            };
            if self.page.load(scratch.get(..length).unwrap_or_default()) {
                let until = self.page.time();
                return Ok(Some(Event {
                    time: self.last_event_at.max(self.empty_at),
                    actor: 0,
                    what: What::Gap { until },
                }));
            }
        }
    }
}
