// SPDX-License-Identifier: GPL-2.0

//! Moving reads between a thread and [`Task::anonymous`], which is a reader like any other. The number of
//! reads never changes here, so no waiter gets in.

use super::kind::Readers;
use super::set::{LockedReaders, Promise};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::sys::{Queue, Record, Task, TaskRef};
use crate::rtmutex::{lock::Lock, Error};

/// The set has no memory for another reader, until [`Lock::add_record`].
pub(crate) struct NoRecord;

impl<K: Kind> Readers<K> {
    pub(crate) fn anonymous_reads(&self, queue: &Queue<'_>) -> u32 {
        self.open(queue, |readers| readers.set.reads_of(Task::anonymous()))
    }

    /// Makes the reads of the first thread from address `from` on anonymous. The caller must walk on from
    /// that thread.
    #[cold]
    pub(crate) fn anonymise_from(&self, queue: &Queue<'_>, from: usize) -> Option<TaskRef> {
        self.open(queue, |readers| {
            let reader = match readers.reader_from(from)? {
                first if first.is_anonymous() => readers.reader_from(first.address() + 1)?,
                first => first,
            };
            let reader = TaskRef::from(reader);
            readers.remove_but_keep_reads(&reader);
            readers.go_on_without(&reader);
            readers.mutex_kind.hold_ends(&reader);
            Some(reader)
        })
    }

    /// Gives one of the anonymous reads to `me`, the running task.
    #[cold]
    pub(crate) fn name_read(&self, queue: &Queue<'_>, me: &Task) -> Result<(), NoRecord> {
        self.open(queue, |readers| {
            if readers.set.nest(me, 1).is_none() {
                if readers.set.promise_record_now() == Promise::NoRecord {
                    return Err(NoRecord);
                }
                readers.mutex_kind.hold_begins(me);
                readers.add_promised(me);
            }
            // The caller has seen that there is such a read.
            let _ = readers.release_in_place(Task::anonymous());
            Ok(())
        })
    }
}

impl<K: Kind> Lock<Readers<K>> {
    /// May sleep.
    #[cold]
    pub(crate) fn add_record(&self) -> Result<(), Error> {
        let record = Record::new().ok_or(Error::NoMemory)?;
        self.with_readers(|readers| readers.set.holds.add_spare(record));
        Ok(())
    }
}

impl<K: Kind> LockedReaders<'_, K> {
    /// Takes `reader` out of the set, which frees a record for its reads to go on in.
    pub(super) fn remove_but_keep_reads(&mut self, reader: &Task) {
        let reads = self.set.reads_of(reader);
        self.remove(reader);
        self.begin_reads(Task::anonymous(), reads);
    }
}
