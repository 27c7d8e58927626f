// SPDX-License-Identifier: GPL-2.0

//! A map from task addresses that neither allocates nor frees, for use under a raw spinlock.

use super::compat;
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::rbtree::{RBTree, RBTreeNode};

/// The memory for one entry, charged to the cgroup of the task that made it.
pub(crate) struct Record<V>(RBTreeNode<usize, Option<V>>);

impl<V> Record<V> {
    /// May sleep.
    pub(crate) fn new() -> Option<Self> {
        RBTreeNode::new(0, None, GFP_KERNEL_ACCOUNT).ok().map(Self)
    }
}

/// Entries do not move. A removed one becomes a spare, and all are freed with the map.
///
/// # Invariants
///
/// `entries` has `len` nodes, and the keys of `spares` are `0..spare_count`.
pub(crate) struct TaskMap<V> {
    entries: RBTree<usize, Option<V>>,
    len: usize,
    spares: RBTree<usize, Option<V>>,
    spare_count: usize,
}

impl<V> TaskMap<V> {
    pub(crate) fn new() -> Self {
        Self {
            entries: RBTree::new(),
            len: 0,
            spares: RBTree::new(),
            spare_count: 0,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn spares(&self) -> usize {
        self.spare_count
    }

    #[inline]
    pub(crate) fn add_spare(&mut self, Record(node): Record<V>) {
        self.spares
            .insert(node.into_reservation().into_node(self.spare_count, None));
        self.spare_count += 1;
    }

    #[inline]
    pub(crate) fn get(&self, key: usize) -> Option<&V> {
        self.entries.get(&key)?.as_ref()
    }

    /// The lowest key from `from` on.
    #[inline]
    pub(crate) fn first_from(&self, from: usize) -> Option<usize> {
        compat::first_key_from(&self.entries, &from)
    }

    /// Adds a new key. The caller has made sure of a spare.
    #[inline]
    pub(crate) fn insert(&mut self, key: usize, value: V) {
        let spare = self.spares.remove_node(&self.spare_count.wrapping_sub(1));
        if let Some(node) = spare {
            self.spare_count -= 1;
            self.entries
                .insert(node.into_reservation().into_node(key, Some(value)));
            self.len += 1;
        } else {
            kernel::warn_on!(true);
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, key: usize) {
        if let Some(node) = self.entries.remove_node(&key) {
            self.len -= 1;
            self.add_spare(Record(node));
        }
    }
}
