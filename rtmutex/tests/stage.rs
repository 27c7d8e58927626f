// SPDX-License-Identifier: GPL-2.0

//! How a case directs its actors and looks at them.

use super::actor::{Actor, Step};
use super::kthread::{Policy, Signal, Thread};
use super::world::{Foreign, Id, World};
use super::{check_equal, eventually};
use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::condition::Whom;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::sys;
use kernel::bindings;
use kernel::c_str;
use kernel::prelude::*;
use kernel::sync::Arc;

/// Priorities are as users count them, so besides 1 to 99 there are these.
pub(super) const NORMAL: u32 = 0;
pub(super) const DEADLINE: u32 = 100;

/// Above every actor, so that the case runs even while an actor keeps the only CPU.
const DIRECTOR: Policy = Policy::Fifo(60);

fn policy(priority: u32) -> Policy {
    match priority {
        NORMAL => Policy::Normal,
        DEADLINE => Policy::Deadline { period_ms: 100 },
        _ => Policy::Fifo(priority),
    }
}

/// Reads a field of an actor's task, which the scheduler may be writing.
macro_rules! peek {
    ($player:expr, $field:ident) => {{
        let task = $player.0.task().as_ptr();
        // SAFETY: The thread keeps its task, and the field is an aligned word.
        unsafe { (&raw const (*task).$field).read_volatile() }
    }};
}

/// Fresh locks, and `N` actors. Dropping it ends them, whatever they hold or wait for.
pub(super) struct Stage<const N: usize> {
    players: KVec<Player>,
    world: Arc<World>,
}

impl<const N: usize> Stage<N> {
    pub(super) fn new(priorities: [u32; N]) -> Result<Self> {
        Self::on_cpus(priorities.map(|priority| (priority, None)))
    }

    pub(super) fn on_cpus(cast: [(u32, Option<u32>); N]) -> Result<Self> {
        DIRECTOR.apply(current!())?;
        let mut stage = Self {
            players: KVec::with_capacity(N, GFP_KERNEL)?,
            world: Arc::pin_init(World::new(), GFP_KERNEL)?,
        };
        for (priority, cpu) in cast {
            let actor = Arc::pin_init(Actor::new(stage.world.clone()), GFP_KERNEL)?;
            let thread = Thread::spawn(c_str!("rtm_actor"), policy(priority), cpu, actor)?;
            stage.players.push(Player(thread), GFP_KERNEL)?;
        }
        // A thread that has not yet begun would drop a signal.
        for player in &stage.players {
            check!(player.attempts(Step::Unlock(Id::A))?, Err(EPERM));
        }
        Ok(stage)
    }

    pub(super) fn players(&self) -> [&Player; N] {
        core::array::from_fn(|index| &self.players[index])
    }

    pub(super) fn lock(&self, id: Id) -> &dyn AnyLock {
        self.world.lock(id)
    }

    pub(super) fn word(&self, id: Id) -> Owner {
        self.lock(id).base().word().get()
    }

    pub(super) fn notify(&self, whom: Whom) {
        self.world.notify(whom);
    }

    /// How many wait on the condition, and have not been notified.
    pub(super) fn waiters(&self) -> usize {
        let condition = &self.world.condition;
        condition.with(|queue| condition.waiters(queue))
    }

    /// Waits until the actors' effective priorities are these.
    #[track_caller]
    pub(super) fn priorities_are(&self, expected: [u32; N]) -> Result {
        run_at(self.players(), expected)
    }
}

/// Waits until the effective priorities of `players` are these.
#[track_caller]
pub(super) fn run_at<const N: usize>(players: [&Player; N], expected: [u32; N]) -> Result {
    let priority = |player: &Player| player.task().rank().user_priority();
    eventually(|| players.map(priority), expected)
}

impl<const N: usize> Drop for Stage<N> {
    fn drop(&mut self) {
        // All before any is waited for, since it may be waiting for another.
        for player in &self.players {
            player.0.job().dismiss();
        }
        let all_have_finished = || {
            self.notify(Whom::All);
            !self.players.iter().any(Player::is_busy)
        };
        // A failure has been logged, and there is nobody to return it to.
        let _ = eventually(all_have_finished, true);
    }
}

pub(super) struct Player(Thread<Actor>);

#[derive(Debug, PartialEq)]
enum Progress {
    Working,
    Blocked,
    Over(Result),
}

/// Two players, in the order in which to read so that the first leads: of readers that come from seats,
/// the one with the lowest address does.
pub(super) fn lead_first(mut readers: [&Player; 2]) -> [&Player; 2] {
    readers.sort_unstable_by_key(|reader| reader.task().address());
    readers
}

impl Player {
    pub(super) fn task(&self) -> &sys::Task {
        // SAFETY: Both types are a transparent `task_struct`.
        unsafe { &*self.0.task().as_ptr().cast() }
    }

    pub(super) fn begins(&self, step: Step) -> Result {
        self.0.job().post(step)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.0.job().outcome().is_none()
    }

    /// Waits for the end of the step under way, and gives its outcome.
    #[track_caller]
    pub(super) fn outcome(&self) -> Result<Result> {
        eventually(|| self.is_busy(), false)?;
        self.0.job().outcome().ok_or(EBUSY)
    }

    #[track_caller]
    pub(super) fn attempts(&self, step: Step) -> Result<Result> {
        self.begins(step)?;
        self.outcome()
    }

    /// The step under way ends well.
    #[track_caller]
    pub(super) fn succeeds(&self) -> Result {
        check_equal(self.outcome()?, Ok(()))
    }

    #[track_caller]
    pub(super) fn does(&self, step: Step) -> Result {
        self.begins(step)?;
        self.succeeds()
    }

    /// Begins `step`, and waits until that has passed on its boost and gone to sleep.
    #[track_caller]
    pub(super) fn blocks_in(&self, step: Step) -> Result {
        self.begins(step)?;
        match step {
            Step::TakeForeign(Foreign::Spinlock) => self.sleeps_in(bindings::TASK_RTLOCK_WAIT),
            _ => self.is_blocked(),
        }
    }

    #[track_caller]
    pub(super) fn is_blocked(&self) -> Result {
        self.sleeps_in(bindings::TASK_NORMAL)
    }

    #[track_caller]
    fn sleeps_in(&self, state: u32) -> Result {
        // The kernel spins on a spinlock for as long as its owner runs.
        let at_rest = || state == bindings::TASK_RTLOCK_WAIT || !self.task().is_running();
        let mut progress = Progress::Working;
        let mut look = || {
            progress = match self.0.job().outcome() {
                Some(outcome) => Progress::Over(outcome),
                None if self.waits_in(state) && at_rest() => Progress::Blocked,
                None => Progress::Working,
            };
            progress != Progress::Working
        };
        eventually(&mut look, true)?;
        check_equal(progress, Progress::Blocked)
    }

    fn waits_in(&self, state: u32) -> bool {
        !peek!(self, pi_blocked_on).is_null() && peek!(self, __state) & state != 0
    }

    pub(super) fn is_asleep(&self) -> bool {
        self.waits_in(bindings::TASK_NORMAL) && !self.task().is_running()
    }

    /// It is ready to sleep, but watches the owner, which takes RCU. The scheduler takes RCU too,
    /// but has by then taken the task off the runqueue.
    pub(super) fn is_spinning(&self) -> bool {
        self.waits_in(bindings::TASK_NORMAL)
            && peek!(self, rcu_read_lock_nesting) > 0
            && peek!(self, on_rq) != 0
    }

    pub(super) fn is_woken(&self) {
        self.0.task().wake_up();
    }

    pub(super) fn is_set_to(&self, priority: u32) -> Result {
        policy(priority).apply(self.0.task())
    }

    pub(super) fn gets(&self, signal: Signal) -> Result {
        self.0.signal(signal)
    }
}
