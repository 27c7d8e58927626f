// SPDX-License-Identifier: GPL-2.0

//! Which turnstile stands for which lock, and which queue for which condition variable.
//!
//! Every call brings a spare and leaves with one, so that waiting does not allocate. The first caller's
//! stands for the place, and later ones are kept beside it. The last to leave takes the first one,
//! unless that [must stay](Listed::must_stay).
//!
//! A thread's next call is likely to be on the same place. So where that pins no file, and can bring no
//! readers, it leaves only when it needs its spare elsewhere.

use super::words::Shape;
use crate::rtmutex::sys::{Boxed, IrqsOff, Node, Place, Table, BUCKETS};
use crate::rtmutex::Error;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::NonNull;

pub(crate) type Directory<T> = Table<Key, Listing<T>>;

/// What can stand for a place in user memory.
pub(crate) trait Listed: Sized + 'static {
    fn directory() -> &'static Directory<Self>;

    /// May sleep.
    fn new() -> Result<Self, Error>;

    /// For while it is one of several spares of a listing.
    fn next_spare(&mut self) -> &mut Option<Spare<Self>>;

    fn assign(&mut self, place: Place, shape: Shape);

    /// Whether it is still needed, though no call is using it.
    fn must_stay(&self) -> bool;

    /// It has left the directory.
    fn wind_up(&self) {}

    /// Then makes it a spare again, and returns whether it is worth keeping. May sleep.
    fn retire(&mut self) -> bool;
}

/// A place and a shape, as one number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(u128);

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
/// It stays in the table, and its item is only borrowed shared, while it has `visits`.
pub(crate) struct Listing<T: Listed> {
    item: Boxed<T>,
    visits: usize,
    /// Fewer than there are visits, since each visit that brought one takes one.
    spares: Option<Spare<T>>,
}

impl<T: Listed> Listing<T> {
    /// It is listed at `key`, or is about to be.
    fn visit(&mut self, key: Key, purpose: Purpose) -> Visit<T> {
        self.visits += 1;
        let item = NonNull::from(&*self.item);
        // INVARIANT: Just counted.
        Visit { item, key, purpose }
    }

    fn push_spare(&mut self, mut spare: Spare<T>) {
        *spare.item.next_spare() = self.spares.take();
        self.spares = Some(spare);
    }

    fn pop_spare(&mut self) -> Option<Spare<T>> {
        let mut spare = self.spares.take()?;
        self.spares = spare.item.next_spare().take();
        Some(spare)
    }
}

/// An item that stands for nothing, and the memory to list it.
pub(crate) struct Spare<T: Listed> {
    node: Node<Key, Listing<T>>,
    item: Boxed<T>,
}

impl<T: Listed> Spare<T> {
    /// May sleep.
    #[cold]
    fn new() -> Result<Self, Error> {
        let both = Node::new().zip(Boxed::new(T::new()?));
        let (node, item) = both.ok_or(Error::NoMemory)?;
        Ok(Self { node, item })
    }
}

/// Keeps an item standing for its place.
///
/// # Invariants
///
/// It is one of the `visits` of the listing at `key`, whose item this is.
pub(crate) struct Visit<T: Listed> {
    item: NonNull<T>,
    key: Key,
    purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// It has brought no spare, and takes none but the item itself, if it is the last.
    Look,
    Call,
    /// It outlasts its call.
    Linger,
}

/// When a thread gets its spares.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Spares {
    Now,
    /// They are most of the cost of attaching, and many threads never make a call.
    OnDemand,
}

/// A thread's one item: its spare, or the visit that it has brought that to.
pub(super) struct Share<T: Listed> {
    spare: Option<Spare<T>>,
    visit: Option<Visit<T>>,
}

impl<T: Listed> Share<T> {
    /// May sleep.
    pub(super) fn new(spares: Spares) -> Result<Self, Error> {
        let spare = (spares == Spares::Now).then(Spare::new).transpose()?;
        Ok(Self { spare, visit: None })
    }

    /// Leaves this with nothing, so that its next visit allocates.
    pub(super) fn take(&mut self) -> Self {
        let (spare, visit) = (self.spare.take(), self.visit.take());
        Self { spare, visit }
    }

    pub(super) fn visited(&self) -> Option<&T> {
        self.visit.as_deref()
    }

    /// Fails if the place has no item, and there is no memory for one. May sleep.
    #[inline(always)]
    pub(super) fn visit(&mut self, place: Place, shape: Shape) -> Result<&T, Error> {
        let key = Key::new(&place, shape);
        if self.visit.as_ref().is_none_or(|visit| visit.key != key) {
            self.go_to(place, shape);
        }
        self.visited().ok_or(Error::NoMemory)
    }

    #[inline(never)]
    fn go_to(&mut self, place: Place, shape: Shape) {
        self.leave();
        // An unlock that somebody waits for is not to wait for memory.
        let unequipped = self.spare.is_none().then(|| Key::new(&place, shape));
        self.visit = unequipped.and_then(Visit::join).or_else(|| {
            let spare = self.spare.take().or_else(|| Spare::new().ok());
            Visit::begin(place, shape, spare?).into()
        });
    }

    /// May sleep.
    #[inline(always)]
    pub(super) fn end_call(&mut self) {
        if (self.visit.as_ref()).is_some_and(|it| it.purpose != Purpose::Linger) {
            self.leave_with_a_spare();
        }
    }

    /// If it gets none back, it makes one now, and not as the next call begins.
    fn leave_with_a_spare(&mut self) {
        self.leave();
        if self.spare.is_none() {
            self.spare = Spare::new().ok();
        }
    }

    fn leave(&mut self) {
        if let Some(visit) = self.visit.take() {
            self.spare = ManuallyDrop::new(visit).leave();
        }
    }
}

impl<T: Listed> Visit<T> {
    fn begin(place: Place, shape: Shape, spare: Spare<T>) -> Self {
        let key = Key::new(&place, shape);
        let purpose = match (place.is_shared(), shape) {
            (false, Shape::Mutex) => Purpose::Linger,
            _ => Purpose::Call,
        };
        // `place` is dropped after these, as that may sleep.
        let irqs = IrqsOff::new();
        let mut bucket = T::directory().lock(key.hash(), &irqs);
        if let Some(listing) = bucket.get_mut(&key) {
            listing.push_spare(spare);
            return listing.visit(key, purpose);
        }
        let Spare { node, mut item } = spare;
        item.assign(place, shape);
        let mut listing = Listing {
            item,
            visits: 0,
            spares: None,
        };
        let visit = listing.visit(key, purpose);
        bucket.insert(node, key, listing);
        visit
    }

    /// If something stands for the place already.
    #[cold]
    fn join(key: Key) -> Option<Self> {
        let irqs = IrqsOff::new();
        let mut bucket = T::directory().lock(key.hash(), &irqs);
        Some(bucket.get_mut(&key)?.visit(key, Purpose::Look))
    }

    /// Returns a spare, unless the caller's must go on standing for the place. The visit is not used again.
    fn leave(&mut self) -> Option<Spare<T>> {
        let irqs = IrqsOff::new();
        let mut bucket = T::directory().lock(self.key.hash(), &irqs);
        let listing = bucket.get_mut(&self.key)?;
        listing.visits -= 1;
        let spare = (self.purpose != Purpose::Look)
            .then(|| listing.pop_spare())
            .flatten();
        if listing.visits > 0 || listing.item.must_stay() {
            return spare;
        }
        let (node, Listing { mut item, .. }) = bucket.remove(&self.key)?;
        drop(bucket);
        drop(irqs);
        item.wind_up();
        spare.or(item.retire().then_some(Spare { node, item }))
    }
}

impl<T: Listed> Deref for Visit<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariants of `Visit` and `Listing`.
        unsafe { self.item.as_ref() }
    }
}

impl<T: Listed> Drop for Visit<T> {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Each item that stands for a place and `is_wanted` from the first call to the last, and perhaps some
/// others. Dropping one may sleep.
pub(super) fn all<T: Listed>(is_wanted: fn(&T) -> bool) -> impl Iterator<Item = Visit<T>> {
    (0..BUCKETS).flat_map(move |index| {
        let mut from = Key::FIRST;
        let next_listing = move || {
            let irqs = IrqsOff::new();
            let mut bucket = T::directory().lock_nth(index, &irqs);
            let key = bucket.first_from(&from)?;
            from = key.next();
            let listing = bucket.get_mut(&key)?;
            Some(is_wanted(&listing.item).then(|| listing.visit(key, Purpose::Look)))
        };
        core::iter::from_fn(next_listing).flatten()
    })
}
