// SPDX-License-Identifier: GPL-2.0

//! A map for all CPUs that neither allocates nor frees, for use with interrupts off.
//!
//! Its keys are spread over buckets, each with a raw spinlock. Users choose some of those keys, so a
//! bucket is a balanced tree.

use super::{bindings, spinlock, IrqsOff};
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use kernel::alloc::{flags::GFP_KERNEL_ACCOUNT, KBox};
use kernel::rbtree::{RBTree, RBTreeNodeReservation};

pub(crate) const BUCKETS: usize = bindings::RTM_TABLE_BUCKETS as usize;

/// Spreads every bit of `value` over the high bits of the result, as `hash_64` does.
#[inline]
pub(super) fn mix(value: u64) -> u64 {
    /// 2^64 divided by the golden ratio.
    const FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
    value.wrapping_mul(FACTOR)
}

/// The memory for one entry, charged to the cgroup of the task that made it.
pub(crate) struct Node<K, V>(RBTreeNodeReservation<K, Option<V>>);

impl<K, V> Node<K, V> {
    /// May sleep.
    pub(crate) fn new() -> Option<Self> {
        RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT)
            .ok()
            .map(Self)
    }
}

/// A value that stays where it is, charged likewise.
pub(crate) struct Boxed<T>(KBox<T>);

impl<T> Boxed<T> {
    /// May sleep.
    pub(crate) fn new(value: T) -> Option<Self> {
        KBox::new(value, GFP_KERNEL_ACCOUNT).ok().map(Self)
    }
}

impl<T> core::ops::Deref for Boxed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> core::ops::DerefMut for Boxed<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

/// A tree cannot be made in a constant, nor a value be moved out of its node: hence both `Option`s.
type Tree<K, V> = Option<RBTree<K, Option<V>>>;

#[cold]
#[inline(never)]
fn plant<K, V>(place: &mut Tree<K, V>) -> &mut RBTree<K, Option<V>> {
    place.insert(RBTree::new())
}

/// All tables share their locks, so only one bucket of one table may be locked at a time. Locking is
/// inlined for the `memory-round` row of the benchmark.
pub(crate) struct Table<K, V>([UnsafeCell<Tree<K, V>>; BUCKETS]);

// SAFETY: A bucket is reached only under its lock, and its entries belong to no one task.
unsafe impl<K, V> Sync for Table<K, V> {}

impl<K: Ord, V> Table<K, V> {
    pub(crate) const fn new() -> Self {
        Self([const { UnsafeCell::new(None) }; BUCKETS])
    }

    /// The bucket of the keys that have this `hash`, which may be as poor as an address.
    #[inline(always)]
    pub(crate) fn lock<'a>(&'a self, hash: usize, irqs: &'a IrqsOff) -> Bucket<'a, K, V> {
        self.lock_nth(
            (mix(hash as u64) >> (u64::BITS - BUCKETS.ilog2())) as usize,
            irqs,
        )
    }

    #[inline(always)]
    pub(crate) fn lock_nth<'a>(&'a self, index: usize, _: &'a IrqsOff) -> Bucket<'a, K, V> {
        let index = index % BUCKETS;
        // SAFETY: One of a static array of `BUCKETS` locks, which are set up before the first hook.
        // Interrupts are off. Holding it makes the borrow the only one.
        unsafe {
            let lock = &raw mut bindings::rtm_table_locks[index].lock;
            spinlock::lock(lock);
            Bucket {
                tree: match &mut *self.0[index].get() {
                    Some(tree) => tree,
                    first_use => plant(first_use),
                },
                lock,
                _irqs: PhantomData,
            }
        }
    }
}

/// # Invariants
///
/// This CPU holds `lock`, and has interrupts off during `'a`.
pub(crate) struct Bucket<'a, K, V> {
    tree: *mut RBTree<K, Option<V>>,
    lock: *mut bindings::raw_spinlock_t,
    _irqs: PhantomData<&'a IrqsOff>,
}

impl<K, V> Drop for Bucket<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the type invariant.
        unsafe { spinlock::unlock(self.lock) }
    }
}

impl<K: Ord + Copy, V> Bucket<'_, K, V> {
    #[inline]
    fn tree(&mut self) -> &mut RBTree<K, Option<V>> {
        // SAFETY: It is in a table that outlives us, and we hold the lock that guards it.
        unsafe { &mut *self.tree }
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.tree().get_mut(key)?.as_mut()
    }

    /// The lowest key from `from` on.
    pub(crate) fn first_from(&mut self, from: &K) -> Option<K> {
        Some(*self.tree().cursor_lower_bound(from)?.current().0)
    }

    /// Adds a key that is not there.
    #[inline]
    pub(crate) fn insert(&mut self, node: Node<K, V>, key: K, value: V) {
        self.tree().insert(node.0.into_node(key, Some(value)));
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, key: &K) -> Option<(Node<K, V>, V)> {
        let mut entry = self.tree().find_mut(key)?;
        let value = entry.get_mut().take()?;
        Some((Node(entry.remove_node().into_reservation()), value))
    }
}
