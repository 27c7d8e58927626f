// SPDX-License-Identifier: GPL-2.0

//! What the model needs of a checker, from either loom or shuttle.
//!
//! Both run the model's threads as coroutines of one real thread, and switch only inside the calls
//! of this file. So the rest of the model keeps its state in plain cells, and a check can look at
//! all of it without being a step of the execution.

use loom::sync::atomic::{self as weak, Ordering};
use std::cell::{Cell, OnceCell, RefCell};
use std::task::{Poll, Waker};
use std::time::Duration;

/// An execution that takes more steps than this is taken to be a livelock.
const MAX_STEPS: usize = 20_000;
const STACK_BYTES: usize = 128 << 10;

thread_local! {
    static IS_LOOM: Cell<bool> = const { Cell::new(false) };
    static THREAD: Cell<usize> = const { Cell::new(0) };
    static EARLY_ZEROS: RefCell<Vec<weak::AtomicUsize>> = const { RefCell::new(Vec::new()) };
    static MAKING_STATIC: Cell<bool> = const { Cell::new(false) };
}

/// Runs `execution` in each order that loom finds within the bound, or in the first `limit` of them.
pub fn run_loom(
    preemptions: usize,
    limit: Option<usize>,
    execution: impl Fn() + Send + Sync + 'static,
) {
    IS_LOOM.set(true);
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.max_branches = MAX_STEPS;
    model.expect_explicit_explore = true;
    // Loom looks at the limit only at a checkpoint, which comes before the execution of its number.
    (model.max_permutations, model.max_duration) = (limit, None);
    model.checkpoint_interval = limit.map_or(usize::MAX, |limit| limit + 1);
    model.check(move || {
        THREAD.set(0);
        EARLY_ZEROS.set(Vec::from([0; 3].map(weak::AtomicUsize::new)));
        execution();
    });
}

/// Runs `execution` in `runs` random orders: a third each with few switches, with more, and with a
/// fresh choice at every step.
pub fn run_shuttle(runs: usize, seed: u64, execution: impl Fn() + Send + Sync + Copy + 'static) {
    use shuttle::scheduler::{PctScheduler, RandomScheduler, Scheduler};
    IS_LOOM.set(false);
    let each = runs.div_ceil(3);
    let schedulers: [Box<dyn Scheduler + Send>; 3] = [
        Box::new(PctScheduler::new_from_seed(seed, 3, each)),
        Box::new(PctScheduler::new_from_seed(seed ^ (1 << 32), 8, each)),
        Box::new(RandomScheduler::new_from_seed(seed ^ (2 << 32), each)),
    ];
    for scheduler in schedulers {
        let mut config = shuttle::Config::new();
        config.stack_size = STACK_BYTES;
        config.max_steps = shuttle::MaxSteps::FailAfter(MAX_STEPS);
        config.failure_persistence = shuttle::FailurePersistence::None;
        shuttle::Runner::new(scheduler, config).run(move || {
            THREAD.set(0);
            execution();
        });
    }
}

/// How many threads there can be, the first included.
pub fn max_threads() -> usize {
    if IS_LOOM.get() {
        loom::MAX_THREADS
    } else {
        10
    }
}

/// The number that the running thread was spawned with, or 0 for the first.
pub fn thread() -> usize {
    THREAD.get()
}

/// Other threads may run during `step`.
fn switching<R>(step: impl FnOnce() -> R) -> R {
    let me = THREAD.get();
    let result = step();
    THREAD.set(me);
    result
}

pub fn spawn(number: usize, body: fn()) {
    let body = move || {
        THREAD.set(number);
        body();
    };
    switching(|| {
        if IS_LOOM.get() {
            // Loom counts a stack in words.
            let thread = loom::thread::Builder::new().stack_size(STACK_BYTES / 8);
            thread.spawn(body).expect("loom spawns a thread");
        } else {
            shuttle::thread::spawn(body);
        }
    });
}

/// Loom tries other orders only for the steps inside `race`.
pub fn exploring(race: impl FnOnce()) {
    if IS_LOOM.get() {
        loom::explore();
        race();
        loom::stop_exploring();
    } else {
        race();
    }
}

/// Lets shuttle switch threads. Loom switches only at an access to something shared.
pub fn pause() {
    if !IS_LOOM.get() {
        switching(|| shuttle::thread::sleep(Duration::ZERO));
    }
}

pub fn fence(order: Ordering) {
    if IS_LOOM.get() {
        weak::fence(order);
    }
}

/// Runs `make` for a static. To loom, making an atomic is a write that races with its other users,
/// so the static gets one that was made before there were threads.
pub fn making_static<T>(make: fn() -> T) -> T {
    MAKING_STATIC.set(true);
    let value = make();
    MAKING_STATIC.set(false);
    value
}

/// Weakly ordered under loom, and sequentially consistent under shuttle.
pub struct AtomicUsize {
    weak: Option<weak::AtomicUsize>,
    latest: Cell<usize>,
}

impl AtomicUsize {
    pub fn new(value: usize) -> Self {
        let weak = IS_LOOM.get().then(|| {
            if !MAKING_STATIC.get() {
                return weak::AtomicUsize::new(value);
            }
            let early = EARLY_ZEROS.with_borrow_mut(Vec::pop).filter(|_| value == 0);
            early.expect("the statics have at most three atomics, which start at 0")
        });
        let latest = Cell::new(value);
        Self { weak, latest }
    }

    /// The last value stored, for checks.
    pub fn peek(&self) -> usize {
        self.latest.get()
    }

    fn step(&self, on_loom: impl FnOnce(&weak::AtomicUsize) -> usize) -> usize {
        match &self.weak {
            Some(weak) => switching(|| on_loom(weak)),
            None => {
                pause();
                self.peek()
            }
        }
    }

    pub fn load(&self, order: Ordering) -> usize {
        self.step(|weak| weak.load(order))
    }

    pub fn store(&self, value: usize, order: Ordering) {
        self.step(|weak| {
            weak.store(value, order);
            value
        });
        self.latest.set(value);
    }

    /// As the kernel's, it orders nothing when it fails.
    pub fn cmpxchg(&self, old: usize, new: usize, order: Ordering) -> Result<usize, usize> {
        self.compare_exchange(old, new, order, Ordering::Relaxed)
    }

    pub fn compare_exchange(
        &self,
        old: usize,
        new: usize,
        success: Ordering,
        failure: Ordering,
    ) -> Result<usize, usize> {
        let seen = self.step(|weak| {
            let result = weak.compare_exchange(old, new, success, failure);
            result.unwrap_or_else(|seen| seen)
        });
        if seen != old {
            return Err(seen);
        }
        self.latest.set(new);
        Ok(seen)
    }

    pub fn xchg(&self, value: usize, order: Ordering) -> usize {
        let seen = self.step(|weak| weak.swap(value, order));
        self.latest.set(value);
        seen
    }

    pub fn fetch_add(&self, value: usize, order: Ordering) -> usize {
        let seen = self.step(|weak| weak.fetch_add(value, order));
        self.latest.set(seen.wrapping_add(value));
        seen
    }
}

/// Stands before each racy access to some plain cells, so that the checker tries the accesses in
/// both orders. It orders no other memory.
pub struct Point(AtomicUsize);

impl Point {
    pub fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    pub fn pass(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

/// Stands for plain memory. Loom fails two accesses, one a write, that nothing orders.
pub struct Plain(Option<loom::cell::UnsafeCell<()>>);

impl Plain {
    pub fn new() -> Self {
        Self(IS_LOOM.get().then(|| loom::cell::UnsafeCell::new(())))
    }

    pub fn read(&self) {
        self.0.iter().for_each(|cell| cell.with(|_| ()));
    }

    pub fn write(&self) {
        self.0.iter().for_each(|cell| cell.with_mut(|_| ()));
    }
}

/// Stops one thread until another lets it go. Neither call is a step, and no wake-up is spurious.
#[derive(Default)]
pub struct Parker {
    parked: Cell<bool>,
    thread: OnceCell<loom::thread::Thread>,
    waker: Cell<Option<Waker>>,
}

impl Parker {
    pub fn is_parked(&self) -> bool {
        self.parked.get()
    }

    pub fn park(&self) {
        self.parked.set(true);
        if IS_LOOM.get() {
            self.thread.get_or_init(loom::thread::current);
            return switching(loom::thread::park);
        }
        // Shuttle's own `park` wakes spuriously, which would hide a lost wake-up.
        let unparked = std::future::poll_fn(|context| {
            if !self.parked.get() {
                return Poll::Ready(());
            }
            self.waker.set(Some(context.waker().clone()));
            Poll::Pending
        });
        switching(|| shuttle::future::block_on(unparked));
    }

    pub fn unpark(&self) {
        assert!(self.parked.replace(false));
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        } else if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}
