// SPDX-License-Identifier: GPL-2.0

//! The map of read holds, and the algorithm's only way to allocate.

use crate::machine::this_cpu;
use std::collections::BTreeMap;

pub struct Record<V>(Box<Option<V>>);

impl<V> Record<V> {
    pub fn new() -> Option<Self> {
        this_cpu().allocate().then(|| Self(Box::new(None)))
    }
}

pub struct TaskMap<V> {
    entries: BTreeMap<usize, Record<V>>,
    spares: usize,
    /// Never used again, so that a late touch of a removed hold finds it dead.
    removed: Vec<Record<V>>,
}

impl<V> TaskMap<V> {
    pub fn new() -> Self {
        Self {
            entries: BTreeMap::new(),
            spares: 0,
            removed: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn spares(&self) -> usize {
        self.spares
    }

    pub fn add_spare(&mut self, _: Record<V>) {
        self.spares += 1;
    }

    pub fn get(&self, key: usize) -> Option<&V> {
        (*self.entries.get(&key)?.0).as_ref()
    }

    pub fn first_from(&self, from: usize) -> Option<usize> {
        self.entries.range(from..).next().map(|(key, _)| *key)
    }

    pub fn insert(&mut self, key: usize, value: V) {
        self.spares = self.spares.checked_sub(1).expect("a reader has a record");
        let old = self.entries.insert(key, Record(Box::new(Some(value))));
        assert!(old.is_none(), "a reader is recorded twice");
    }

    pub fn remove(&mut self, key: usize) {
        if let Some(mut record) = self.entries.remove(&key) {
            *record.0 = None;
            self.removed.push(record);
            self.spares += 1;
        }
    }
}
