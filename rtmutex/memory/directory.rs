// SPDX-License-Identifier: GPL-2.0

//! Which turnstile stands for which lock.
//!
//! Every call brings a spare turnstile and leaves with one, so that waiting does not allocate. The
//! first caller's stands for the lock, and later ones are kept beside it. The last to leave takes
//! the first one, unless that still has readers.

use super::turnstile::Turnstile;
use super::words::Shape;
use crate::rtmutex::sys::{self, Boxed, IrqsOff, Node, Place, Table, BUCKETS};
use crate::rtmutex::Error;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::NonNull;

/// A lock's place and shape, as one number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u128);

impl Key {
    const FIRST: Self = Self(0);

    /// The offset is aligned, which leaves room for the shape, and for [`Key::next`].
    fn new(place: &Place, shape: Shape) -> Self {
        let (space, offset) = place.key();
        Self(((space as u128) << u64::BITS) | u128::from(offset | shape as u64))
    }

    fn next(self) -> Self {
        Self(self.0 + 1)
    }

    fn hash(self) -> usize {
        (self.0 ^ (self.0 >> u64::BITS)) as usize
    }
}

/// # Invariants
///
/// It stays in the table, and its turnstile is only borrowed shared, while it has `visits`.
struct Listing {
    turnstile: Boxed<Turnstile>,
    visits: usize,
    /// No more than there are calls, since each call that brought one takes one.
    spares: Option<Spare>,
}

impl Listing {
    fn push_spare(&mut self, mut spare: Spare) {
        spare.turnstile.next_spare = self.spares.take();
        self.spares = Some(spare);
    }

    fn pop_spare(&mut self) -> Option<Spare> {
        let mut spare = self.spares.take()?;
        self.spares = spare.turnstile.next_spare.take();
        Some(spare)
    }
}

sys::global! {
    static TURNSTILES: Table<Key, Listing> = Table::new();
}

/// A turnstile that stands for no lock, and the memory to list it.
pub(super) struct Spare {
    node: Node<Key, Listing>,
    turnstile: Boxed<Turnstile>,
}

impl Spare {
    /// May sleep.
    #[cold]
    pub(super) fn new() -> Result<Self, Error> {
        let both = Node::new().zip(Boxed::new(Turnstile::new()?));
        let (node, turnstile) = both.ok_or(Error::NoMemory)?;
        Ok(Self { node, turnstile })
    }
}

/// Keeps a turnstile standing for its lock.
///
/// # Invariants
///
/// It is one of the `visits` of the listing at `key`, whose turnstile this is.
pub(crate) struct Visit {
    turnstile: NonNull<Turnstile>,
    key: Key,
}

impl Visit {
    /// Fails if the lock has no turnstile, and there is no `spare` either.
    #[inline(always)]
    pub(super) fn begin(place: Place, shape: Shape, spare: Option<Spare>) -> Result<Self, Error> {
        let key = Key::new(&place, shape);
        // `place` is dropped after these, as that may sleep.
        let irqs = IrqsOff::new();
        let mut bucket = TURNSTILES.lock(key.hash(), &irqs);
        let turnstile = match (bucket.get_mut(&key), spare) {
            (Some(listing), spare) => {
                listing.visits += 1;
                if let Some(spare) = spare {
                    listing.push_spare(spare);
                }
                NonNull::from(&*listing.turnstile)
            }
            (
                None,
                Some(Spare {
                    node,
                    mut turnstile,
                }),
            ) => {
                turnstile.assign(place, shape);
                let address = NonNull::from(&*turnstile);
                let listing = Listing {
                    turnstile,
                    visits: 1,
                    spares: None,
                };
                bucket.insert(node, key, listing);
                address
            }
            (None, None) => return Err(Error::NoMemory),
        };
        // INVARIANT: Counted in both arms.
        Ok(Self { turnstile, key })
    }

    /// Returns a spare, unless the caller's must go on standing for the lock. May sleep.
    #[inline(always)]
    pub(super) fn end(self) -> Option<Spare> {
        ManuallyDrop::new(self).leave(true)
    }

    /// The visit is not used again.
    #[inline(always)]
    fn leave(&mut self, wants_spare: bool) -> Option<Spare> {
        let irqs = IrqsOff::new();
        let mut bucket = TURNSTILES.lock(self.key.hash(), &irqs);
        let listing = bucket.get_mut(&self.key)?;
        listing.visits -= 1;
        let spare = wants_spare.then(|| listing.pop_spare()).flatten();
        if listing.visits > 0 || listing.turnstile.has_readers() {
            return spare;
        }
        let (node, Listing { mut turnstile, .. }) = bucket.remove(&self.key)?;
        drop(bucket);
        drop(irqs);
        turnstile.forget_writer();
        turnstile.retire();
        spare.or(turnstile.is_small().then_some(Spare { node, turnstile }))
    }
}

impl Deref for Visit {
    type Target = Turnstile;

    fn deref(&self) -> &Turnstile {
        // SAFETY: By the invariants of `Visit` and `Listing`.
        unsafe { self.turnstile.as_ref() }
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        self.leave(false);
    }
}

/// Each turnstile that stands for a lock from the first call to the last, and perhaps some others.
/// Dropping one may sleep.
pub(crate) fn all_turnstiles() -> impl Iterator<Item = Visit> {
    (0..BUCKETS).flat_map(|index| {
        let mut from = Key::FIRST;
        core::iter::from_fn(move || {
            let irqs = IrqsOff::new();
            let mut bucket = TURNSTILES.lock_nth(index, &irqs);
            let key = bucket.first_from(&from)?;
            from = key.next();
            let listing = bucket.get_mut(&key)?;
            listing.visits += 1;
            // INVARIANT: Just counted.
            Some(Visit {
                turnstile: NonNull::from(&*listing.turnstile),
                key,
            })
        })
    })
}
