// SPDX-License-Identifier: GPL-2.0

//! A turnstile: the robust lock that stands for a lock in user memory while the kernel is needed.
//!
//! It is a read/write lock even for a mutex, so that any spare fits any lock.

use super::anonymous::KeptHandles;
use super::directory::{self, Directory, Listed, Spare, Visit};
use super::threads::{self, Handle};
use super::words::{Shape, Value, SLOTS};
use crate::rtmutex::any_lock::{AnyLock, MutexKind};
use crate::rtmutex::graph::kind::{Change, Kind};
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::robust::Robust;
use crate::rtmutex::sys::{
    self, trace, AtomicUsize, Guarded, IrqsOff, Name, Pi, Place, Queue, RawWaiter, Relaxed, Task,
};
use crate::rtmutex::{inspect, Error};

/// Those of all slots, and the anonymous one.
const READERS_ADOPTED: usize = SLOTS + 1;
/// Room for those, and for one reader to wait.
const READERS_AT_FIRST: usize = READERS_ADOPTED + 1;
const READERS_IN_A_SPARE: usize = 4 * SLOTS;

pub(crate) struct Turnstile {
    pub(super) lock: Lock<Readers<Mirrored>>,
    shape: Shape,
    next_spare: Option<Spare<Self>>,
    _counted: trace::Counted,
}

/// What a turnstile has beyond a robust lock.
///
/// # Invariants
///
/// Unless `is_claimed`, the turnstile has no holder, and if it has a top waiter, that has been woken
/// and `was_opened` is set.
pub(super) struct Mirrored {
    pub(super) robust: Robust,
    /// None while it is a spare.
    place: Option<Place>,
    /// The turnstile knows who holds the lock, and the words only mirror that.
    pub(super) is_claimed: Guarded<bool>,
    /// While it is claimed, what the word was last made.
    pub(super) word: Guarded<Value>,
    /// Calls that have claimed the lock and not yet published. Those that are not queued count on
    /// its staying claimed.
    pub(super) guests: Guarded<usize>,
    /// Calls that have had a publication fault, and have not ended.
    pub(super) faulted: Guarded<usize>,
    /// The lock was left free for anybody, and the top waiter has not looked at it since.
    pub(super) was_opened: Guarded<bool>,
    /// Calls that have been passed for long enough.
    pub(super) insisting: Guarded<usize>,
    /// Counts the times that the words were brought up to date.
    pub(super) publications: Guarded<usize>,
    /// Empty unless it is claimed.
    pub(super) kept: Guarded<KeptHandles>,
    pub(super) is_semaphore: Guarded<bool>,
    /// Readers that are threads. It changes under `wait_lock`.
    named_readers: AtomicUsize,
    /// Shared locks only.
    pub(super) verdicts: Guarded<Verdicts>,
}

/// Whether a thread of another process has the lock mapped. Finding out may sleep.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// Good for as long as the turnstile stands for the lock.
    Mapped,
    /// Good only for the hold that was marked when the turnstile had had this many publications. That
    /// cannot end without one more, and after it the thread may map the lock and take it.
    NotMapped { publications: usize },
}

#[derive(Clone, Copy, Default)]
pub(super) struct Verdicts {
    /// Enough for all the slots, and for those that come and go meanwhile.
    latest: [Option<(Handle, Verdict)>; 2 * SLOTS],
    next: usize,
}

impl Verdicts {
    /// Whether the thread has it mapped, if that is known after so many `publications`.
    pub(super) fn on(&self, handle: Handle, publications: usize) -> Option<bool> {
        let is_known = |verdict| self.latest.contains(&Some((handle, verdict)));
        let is_mapped = is_known(Verdict::Mapped);
        (is_mapped || is_known(Verdict::NotMapped { publications })).then_some(is_mapped)
    }

    pub(super) fn add(&mut self, handle: Handle, verdict: Verdict) {
        if let Some(oldest) = self.latest.get_mut(self.next) {
            *oldest = Some((handle, verdict));
        }
        self.next = (self.next + 1) % self.latest.len();
    }
}

sys::global! {
    static TURNSTILES: Directory<Turnstile> = Directory::new();
}

impl Listed for Turnstile {
    fn directory() -> &'static Directory<Self> {
        &TURNSTILES
    }

    fn new() -> Result<Self, Error> {
        let mirrored = Mirrored {
            robust: Robust::new(0, Name::default()),
            place: None,
            is_claimed: Guarded::new(false),
            word: Guarded::new(Value::EMPTY),
            guests: Guarded::new(0),
            faulted: Guarded::new(0),
            was_opened: Guarded::new(false),
            insisting: Guarded::new(0),
            publications: Guarded::new(0),
            kept: Guarded::new(KeptHandles::default()),
            is_semaphore: Guarded::new(false),
            named_readers: AtomicUsize::new(0),
            verdicts: Guarded::new(Verdicts::default()),
        };
        let readers = Readers::adopting(mirrored, READERS_ADOPTED, READERS_AT_FIRST)?;
        Ok(Self {
            // SAFETY: It is robust, and a `Spare` boxes it before its first use.
            lock: unsafe { Lock::new(readers) },
            shape: Shape::Mutex,
            next_spare: None,
            _counted: trace::Counted::turnstile(),
        })
    }

    fn next_spare(&mut self) -> &mut Option<Spare<Self>> {
        &mut self.next_spare
    }

    fn assign(&mut self, place: Place, shape: Shape) {
        let mirrored = self.lock.kind_mut().reuse(shape == Shape::RwLock);
        mirrored.robust.rename(place.id());
        *mirrored.is_claimed.get_mut() = false;
        *mirrored.was_opened.get_mut() = false;
        *mirrored.kept.get_mut() = KeptHandles::default();
        if place.is_shared() {
            *mirrored.verdicts.get_mut() = Verdicts::default();
        }
        (mirrored.place, self.shape) = (Some(place), shape);
    }

    /// The words may lack the names of its readers. They do have all that there is to know of anonymous
    /// ones, which no thread's exit would clear away.
    fn must_stay(&self) -> bool {
        self.mirrored().named_readers.load(Relaxed) > 0
    }

    /// Apart from anonymous readers, it has a holder only if a publication has faulted, and the words have
    /// named that since before its own call returned.
    fn wind_up(&self) {
        if self.lock.word().get() != Owner::NONE {
            self.lock.close();
        }
    }

    fn retire(&mut self) -> bool {
        self.lock.kind_mut().mutex_kind_mut().place = None;
        self.lock.kind_mut().capacity() <= READERS_IN_A_SPARE
    }
}

impl Turnstile {
    pub(super) fn is_shared(&self) -> bool {
        self.place().is_some_and(Place::is_shared)
    }

    pub(super) fn readers(&self) -> &Readers<Mirrored> {
        self.lock.kind()
    }

    pub(super) fn mirrored(&self) -> &Mirrored {
        self.readers().mutex_kind()
    }

    /// Takes the lock from the running task `me`, whose `handle` has ended, if it holds it.
    pub(super) fn release_dead(&self, me: &Task, handle: Handle) {
        self.lock.with(|locked| {
            self.release_anonymous(locked.queue, handle);
            if !self.readers().release_dead_reader(locked.queue, me) && locked.is_owner(me) {
                self.mirrored().robust.release_dead(locked.queue, me);
            }
        });
    }

    /// Those that have a holder or a waiter, or whose `wait_lock` is held. Whoever adopts a holder has that
    /// before it sees that the holder has not ended.
    pub(crate) fn all_in_use() -> impl Iterator<Item = Visit<Self>> {
        directory::all(|it: &Self| it.lock.word().get() != Owner::NONE)
    }

    pub(crate) fn any(&self) -> &dyn AnyLock {
        &self.lock
    }

    pub(crate) fn snapshot(&self) -> inspect::State {
        inspect::state(self.any(), &self.mirrored().robust)
    }

    pub(crate) fn place(&self) -> Option<&Place> {
        self.mirrored().place.as_ref()
    }

    /// None for a mutex.
    pub(crate) fn max_readers(&self) -> Option<usize> {
        let limit = || self.lock.with(|locked| self.readers().limit(locked.queue));
        (self.shape == Shape::RwLock).then(limit)
    }
}

impl Mirrored {
    /// Whether the lock may be left free for anybody, rather than be handed to its top waiter.
    ///
    /// Normal tasks all rank equal. If each had to sleep until the last had run, they would pay two
    /// context switches for every hold.
    pub(super) fn may_be_opened(&self, queue: &Queue<'_>) -> bool {
        Locked::new(queue, self).owner().is_none()
            && queue.top().is_some_and(|top| !top.rank().is_realtime())
            && self.insisting.get(queue) == 0
    }
}

impl MutexKind for Mirrored {}

impl Kind for Mirrored {
    #[inline]
    fn refresh_owner(&self, queue: &Queue<'_>) {
        self.robust.refresh_owner(queue);
    }

    fn note(&self, queue: &Queue<'_>, waiter: &RawWaiter, change: Change) {
        self.robust.note(queue, waiter, change);
    }

    fn was_opened(&self, queue: &Queue<'_>) -> bool {
        self.was_opened.get(queue)
    }

    fn is_open(&self, queue: &Queue<'_>) -> bool {
        self.was_opened.get(queue) && self.may_be_opened(queue)
    }

    fn robust_id(&self) -> Option<u64> {
        self.robust.robust_id()
    }

    fn name(&self) -> Option<Name> {
        self.place.as_ref().map(Place::name)
    }

    fn hold_begins(&self, holder: &Task) {
        self.robust.hold_begins(holder);
    }

    fn hold_ends(&self, holder: &Task) {
        self.robust.hold_ends(holder);
    }

    fn reader_recorded(&self, reader: &Task, irqs: &IrqsOff) {
        if !reader.is_anonymous() {
            (self.named_readers).store(self.named_readers.load(Relaxed) + 1, Relaxed);
            threads::count_read(reader, irqs);
        }
    }

    fn reader_removed(&self, reader: &Task, irqs: &IrqsOff) {
        if !reader.is_anonymous() {
            (self.named_readers).store(self.named_readers.load(Relaxed) - 1, Relaxed);
            threads::uncount_read(reader, irqs);
        }
    }

    fn is_stalled(&self, queue: &Queue<'_>) -> bool {
        self.robust.is_stalled(queue)
    }

    fn release_if_dead<'t>(&self, queue: &Queue<'_>, holder: Pi<'t>) -> Option<Pi<'t>> {
        self.robust.release_if_dead(queue, holder)
    }
}
