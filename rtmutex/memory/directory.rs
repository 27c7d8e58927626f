// SPDX-License-Identifier: GPL-2.0

//! Which turnstile stands for which lock.
//!
//! Every call brings a spare turnstile and leaves with one, so that waiting does not allocate. The
//! first caller's stands for the lock, and later ones are listed behind it. The last to leave takes
//! the first one, unless that still has holders.

use super::turnstile::Turnstile;
use super::words::Shape;
use crate::rtmutex::sys::{self, Boxed, Bucket, IrqsOff, Node, Place, Table, BUCKETS};
use crate::rtmutex::Error;
use core::ops::Deref;
use core::ptr::NonNull;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    place: (usize, u64),
    shape: Shape,
    /// 0 for the turnstile that is in use, and from 1 on for the spares behind it.
    number: usize,
}

impl Key {
    const FIRST: Self = Self {
        place: (0, 0),
        shape: Shape::Mutex,
        number: 0,
    };

    fn numbered(self, number: usize) -> Self {
        Self { number, ..self }
    }

    fn hash(self) -> usize {
        self.place.0 ^ self.place.1 as usize
    }
}

/// # Invariants
///
/// It stays in the table, and its turnstile is only borrowed shared, while it has `visits`.
struct Listing {
    turnstile: Boxed<Turnstile>,
    visits: usize,
    spares: usize,
}

sys::global! {
    static TURNSTILES: Table<Key, Listing> = Table::new();
}

/// A turnstile that stands for no lock, and the memory to list it.
pub(super) struct Spare(Node<Key, Listing>, Boxed<Turnstile>);

impl Spare {
    /// May sleep.
    pub(super) fn new() -> Result<Self, Error> {
        let both = Node::new().zip(Boxed::new(Turnstile::new()?));
        let (node, turnstile) = both.ok_or(Error::NoMemory)?;
        Ok(Self(node, turnstile))
    }

    fn list(self, bucket: &mut Bucket<'_, Key, Listing>, key: Key, visits: usize) {
        let listing = Listing {
            turnstile: self.1,
            visits,
            spares: 0,
        };
        bucket.insert(self.0, key, listing);
    }

    fn unlist(bucket: &mut Bucket<'_, Key, Listing>, key: Key) -> Option<Self> {
        let (node, listing) = bucket.remove(&key)?;
        Some(Self(node, listing.turnstile))
    }
}

/// Keeps a turnstile standing for its lock.
///
/// # Invariants
///
/// Until `has_left`, it is one of the `visits` of the listing at `key`, whose turnstile this is.
pub(crate) struct Visit {
    turnstile: NonNull<Turnstile>,
    key: Key,
    has_left: bool,
}

impl Visit {
    /// Fails if the lock has no turnstile, and there is no `spare` either.
    pub(super) fn begin(place: Place, shape: Shape, spare: Option<Spare>) -> Result<Self, Error> {
        let key = Key {
            place: place.key(),
            shape,
            number: 0,
        };
        // `place` is dropped after these, as that may sleep.
        let irqs = IrqsOff::new();
        let mut bucket = TURNSTILES.lock(key.hash(), &irqs);
        let turnstile = match (bucket.get_mut(&key), spare) {
            (Some(listing), spare) => {
                let turnstile = NonNull::from(&*listing.turnstile);
                listing.visits += 1;
                if let Some(spare) = spare {
                    listing.spares += 1;
                    let behind = key.numbered(listing.spares);
                    spare.list(&mut bucket, behind, 0);
                }
                turnstile
            }
            (None, Some(mut spare)) => {
                spare.1.assign(place, shape);
                let turnstile = NonNull::from(&*spare.1);
                spare.list(&mut bucket, key, 1);
                turnstile
            }
            (None, None) => return Err(Error::NoMemory),
        };
        // INVARIANT: Counted in both arms.
        Ok(Self {
            turnstile,
            key,
            has_left: false,
        })
    }

    /// Returns a spare, unless the caller's must go on standing for the lock. May sleep.
    pub(super) fn end(mut self) -> Option<Spare> {
        self.leave(true)
    }

    fn leave(&mut self, wants_spare: bool) -> Option<Spare> {
        self.has_left = true;
        let irqs = IrqsOff::new();
        let mut bucket = TURNSTILES.lock(self.key.hash(), &irqs);
        let listing = bucket.get_mut(&self.key)?;
        listing.visits -= 1;
        let is_done = listing.visits == 0 && !listing.turnstile.has_holders();
        // Each call that brought a spare takes one, so the last finds none but its own.
        let number = listing.spares;
        let takes_spare = wants_spare && number > 0;
        listing.spares -= usize::from(takes_spare);
        let mut unlist = |number| Spare::unlist(&mut bucket, self.key.numbered(number));
        let spare = takes_spare.then(|| unlist(number)).flatten();
        let mut retired = is_done.then(|| unlist(0)).flatten();
        drop(bucket);
        drop(irqs);
        spare.or(retired.take_if(|spare| spare.1.retire()))
    }
}

impl Deref for Visit {
    type Target = Turnstile;

    fn deref(&self) -> &Turnstile {
        // SAFETY: By the invariants of `Visit` and `Listing`. Nothing borrows a visit that has left.
        unsafe { self.turnstile.as_ref() }
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if !self.has_left {
            self.leave(false);
        }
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
            // Past its spares, which nothing is listed without.
            from = key.numbered(usize::MAX);
            let listing = bucket.get_mut(&key)?;
            listing.visits += 1;
            // INVARIANT: Just counted.
            Some(Visit {
                turnstile: NonNull::from(&*listing.turnstile),
                key,
                has_left: false,
            })
        })
    })
}
