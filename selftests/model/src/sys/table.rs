// SPDX-License-Identifier: GPL-2.0

//! The tables of threads, turnstiles and conditions, and the memory for their entries.

use super::spin::{Spin, Spinlock};
use super::{Class, IrqsOff, RawLock};
use crate::global::Global;
use crate::machine::this_cpu;
use crate::rtmutex::memory::Turnstile;
use std::any::Any;
use std::cell::{Cell, RefCell, RefMut};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

pub const BUCKETS: usize = 4;
const TABLES: usize = 4;

/// Each table has its own, since a shared lock would order what the kernel's need not.
static LOCKS: Global<[[Spinlock; BUCKETS]; TABLES]> = Global::new(|| {
    std::array::from_fn(|table| {
        std::array::from_fn(|bucket| Spinlock::new(Class::Table, table * BUCKETS + bucket))
    })
});
static TABLES_MADE: Global<Cell<usize>> = Global::new(Cell::default);

/// Makes the locks, before there is a race.
pub fn boot_tables() {
    let _ = &*LOCKS;
}

pub struct Node<K, V>(PhantomData<(K, V)>);

impl<K, V> Node<K, V> {
    pub fn new() -> Option<Self> {
        this_cpu().allocate().then_some(Self(PhantomData))
    }
}

/// All that has been boxed in this execution. The memory is kept
/// until the next, so that a late touch finds it dead.
static BOXES: Global<RefCell<Vec<Box<dyn Any>>>> = Global::new(RefCell::default);

fn raw_lock(turnstile: &Turnstile) -> &RawLock {
    turnstile.any().base().raw()
}

/// Those that have not been freed, spares included.
pub(crate) fn peek_turnstiles() -> Vec<&'static Turnstile> {
    let boxes = BOXES.borrow();
    let all = boxes
        .iter()
        .filter_map(|it| it.downcast_ref::<ManuallyDrop<Turnstile>>());
    // SAFETY: See `BOXES`. Nothing is changed between two steps of the execution.
    let all = all.map(|turnstile| unsafe { &*ptr::from_ref::<Turnstile>(turnstile) });
    all.filter(|it| !raw_lock(it).is_freed()).collect()
}

pub struct Boxed<T: 'static>(NonNull<T>);

impl<T> Boxed<T> {
    pub fn new(value: T) -> Option<Self> {
        let mut boxed = this_cpu()
            .allocate()
            .then(|| Box::new(ManuallyDrop::new(value)))?;
        let address = NonNull::from(&mut **boxed);
        BOXES.borrow_mut().push(boxed);
        Some(Self(address))
    }

    fn raw_lock(&self) -> Option<&RawLock> {
        (&**self as &dyn Any).downcast_ref().map(raw_lock)
    }
}

impl<T> Deref for Boxed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: See `BOXES`.
        unsafe { self.0.as_ref() }
    }
}

impl<T> DerefMut for Boxed<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.raw_lock().inspect(|lock| lock.assert_unused());
        // SAFETY: As above, and just checked.
        unsafe { self.0.as_mut() }
    }
}

impl<T> Drop for Boxed<T> {
    fn drop(&mut self) {
        this_cpu().assert_preemptible("memory is freed");
        if let Some(lock) = self.raw_lock() {
            lock.assert_unused();
            lock.free();
        }
        // SAFETY: Once. Only the mark of a turnstile's life is looked at again.
        unsafe { self.0.drop_in_place() };
    }
}

pub struct Table<K, V> {
    number: usize,
    /// In the order of their first use, which unlike an address is the same in every execution.
    hashes: RefCell<Vec<usize>>,
    buckets: [RefCell<BTreeMap<K, V>>; BUCKETS],
}

impl<K: Ord, V> Table<K, V> {
    pub fn new() -> Self {
        Self {
            number: TABLES_MADE.replace(TABLES_MADE.get() + 1),
            hashes: RefCell::default(),
            buckets: Default::default(),
        }
    }

    #[track_caller]
    pub fn lock<'a>(&'a self, hash: usize, irqs: &'a IrqsOff) -> Bucket<'a, K, V> {
        let mut hashes = self.hashes.borrow_mut();
        if !hashes.contains(&hash) {
            hashes.push(hash);
        }
        let index = hashes.iter().take_while(|it| **it != hash).count();
        drop(hashes);
        self.lock_nth(index % BUCKETS, irqs)
    }

    #[track_caller]
    pub fn lock_nth<'a>(&'a self, index: usize, irqs: &'a IrqsOff) -> Bucket<'a, K, V> {
        let _spin = LOCKS[self.number][index].lock(irqs);
        let entries = self.buckets[index].borrow_mut();
        Bucket { entries, _spin }
    }
}

pub struct Bucket<'a, K, V> {
    entries: RefMut<'a, BTreeMap<K, V>>,
    _spin: Spin<'a>,
}

impl<K: Ord + Copy, V> Bucket<'_, K, V> {
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key)
    }

    pub fn first_from(&mut self, from: &K) -> Option<K> {
        self.entries.range(from..).next().map(|(key, _)| *key)
    }

    pub fn insert(&mut self, _: Node<K, V>, key: K, value: V) {
        assert!(
            self.entries.insert(key, value).is_none(),
            "a key is added twice"
        );
    }

    pub fn remove(&mut self, key: &K) -> Option<(Node<K, V>, V)> {
        Some((Node(PhantomData), self.entries.remove(key)?))
    }
}
