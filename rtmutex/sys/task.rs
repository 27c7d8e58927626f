// SPDX-License-Identifier: GPL-2.0

//! Tasks, and the ways to keep one from being freed.

use super::{arch, bindings, IrqsOff};
use crate::rtmutex::Rank;
use core::ffi::c_void;
use core::mem::offset_of;
use core::ops::Deref;
use core::ptr::{self, NonNull};
use kernel::sync::atomic::{Acquire, Atomic};
use kernel::sync::rcu;
use kernel::types::Opaque;

/// Which signals end a sleep.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Sleep {
    Uninterruptible = bindings::TASK_UNINTERRUPTIBLE,
    Killable = bindings::TASK_UNINTERRUPTIBLE | bindings::TASK_WAKEKILL,
    Interruptible = bindings::TASK_INTERRUPTIBLE,
}

/// A `struct task_struct`.
#[repr(transparent)]
pub(crate) struct Task(Opaque<bindings::task_struct>);

// SAFETY: Its methods read single words, or take the lock that guards what they touch.
unsafe impl Sync for Task {}

/// Reads a field of a task that others may be writing, as `READ_ONCE` does.
macro_rules! read_once {
    ($task:expr, $($field:ident).+) => {{
        let task = $task.as_ptr();
        // SAFETY: The task is alive, and the field is an aligned word.
        unsafe { (&raw const (*task).$($field).+).read_volatile() }
    }};
}
pub(super) use read_once;

/// The running task. The reference must not go to another task, which could outlive this one.
#[inline]
pub(crate) fn current<'a>() -> &'a Task {
    // SAFETY: A task is not freed while it runs.
    unsafe { Task::from_ptr(arch::current_task()) }
}

impl Task {
    /// # Safety
    ///
    /// The task must not be freed during `'a`.
    #[inline]
    pub(crate) unsafe fn from_ptr<'a>(task: *mut bindings::task_struct) -> &'a Self {
        // SAFETY: The caller's promise; the type is transparent.
        unsafe { &*task.cast() }
    }

    /// The task at `address`, or none at 0.
    ///
    /// # Safety
    ///
    /// `address` must be 0 or from [`Task::address`], of a task that `_guard` keeps from being freed.
    #[inline]
    pub(crate) unsafe fn at<G>(address: usize, _guard: &G) -> Option<&Self> {
        // SAFETY: The caller's promise.
        unsafe { (address as *const Self).as_ref() }
    }

    /// A task that is never freed and never has a priority to lend.
    #[inline]
    pub(crate) fn nobody() -> &'static Self {
        // SAFETY: `init_task`, the boot CPU's idle task, is a static.
        unsafe { Self::from_ptr(&raw mut bindings::init_task) }
    }

    /// The holder of every anonymous hold. It never runs, blocks or exits.
    #[inline]
    pub(crate) fn anonymous() -> &'static Self {
        // SAFETY: The task is made before the first call on a lock, and stopped after the last.
        unsafe { Self::from_ptr(bindings::rtm_anonymous) }
    }

    #[inline]
    pub(crate) fn is_anonymous(&self) -> bool {
        // SAFETY: The pointer is written once, before any lock or hook can be used.
        self.as_ptr() == unsafe { bindings::rtm_anonymous }
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut bindings::task_struct {
        self.0.get()
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.as_ptr() as usize
    }

    /// By its effective priority, which only its `pi_lock` keeps still.
    #[inline]
    pub(crate) fn rank(&self) -> Rank {
        Rank::new(read_once!(self, prio), read_once!(self, dl.deadline))
    }

    /// By its own priority.
    pub(crate) fn base_rank(&self) -> Rank {
        Rank::new(read_once!(self, normal_prio), 0)
    }

    /// Whether it has the deadline policy, and so a budget of its own that is not empty.
    #[inline]
    pub(crate) fn has_budget(&self) -> bool {
        read_once!(self, normal_prio) < 0
    }

    /// The task whose budget it runs on: itself, unless it is boosted. None if that task has gone.
    pub(crate) fn lender<'a>(&'a self, _: &'a IrqsOff) -> Option<&'a Self> {
        // SAFETY: The result is null, this task, or one that was found under RCU, which waits for
        // interrupts to come back on here.
        unsafe { bindings::rtm_lender(self.as_ptr()).cast::<Self>().as_ref() }
    }

    #[inline]
    pub(super) fn lender_address(&self) -> usize {
        (read_once!(self, dl.pi_se) as usize).wrapping_sub(offset_of!(bindings::task_struct, dl))
    }

    /// Whether it has a signal that ends such a sleep.
    #[inline]
    pub(crate) fn is_interrupted(&self, sleep: Sleep) -> bool {
        sleep != Sleep::Uninterruptible
            // SAFETY: The task is alive.
            && unsafe { bindings::rtm_signal_pending(self.as_ptr(), sleep as u32) }
    }

    pub(crate) fn is_being_killed(&self) -> bool {
        self.is_interrupted(Sleep::Killable)
    }

    /// An acquire, for the caller may take over the task's locks. The release is the unlock and lock
    /// of `siglock` that `do_exit` makes before it sets the flag.
    #[inline]
    pub(crate) fn is_exiting(&self) -> bool {
        // SAFETY: The task is alive, and the field is an aligned word.
        let flags = unsafe { Atomic::<u32>::from_ptr(&raw mut (*self.as_ptr()).flags) };
        flags.load(Acquire) & bindings::PF_EXITING != 0
    }

    /// Whether it is on a CPU at this moment.
    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        read_once!(self, on_cpu) != 0
    }

    pub(crate) fn has_several_cpus(&self) -> bool {
        read_once!(self, nr_cpus_allowed) > 1 && super::online_cpus() > 1
    }

    /// The address of the first thread of its process.
    pub(crate) fn leader_address(&self) -> usize {
        read_once!(self, group_leader) as usize
    }

    /// Its thread id in the initial pid namespace.
    pub(crate) fn global_id(&self) -> i32 {
        read_once!(self, pid)
    }

    /// Its thread id as the running task sees it, or 0.
    pub(crate) fn visible_id(&self) -> i32 {
        let kind = bindings::pid_type_PIDTYPE_PID;
        // SAFETY: The task is alive; a null namespace means the caller's.
        unsafe { bindings::__task_pid_nr_ns(self.as_ptr(), kind, ptr::null_mut()) }
    }

    /// Its name, which may be torn if it is being changed.
    pub(crate) fn name(&self) -> impl AsRef<[u8]> {
        read_once!(self, comm)
    }

    #[inline]
    pub(crate) fn get(&self) {
        // SAFETY: The task is alive.
        unsafe { bindings::rtm_get_task(self.as_ptr()) }
    }

    /// Safe in any context: the last reference frees the task through RCU.
    ///
    /// # Safety
    ///
    /// The caller must own a reference from [`Task::get`].
    #[inline]
    pub(crate) unsafe fn put(&self) {
        // SAFETY: The caller's promise.
        unsafe { bindings::rtm_put_task(self.as_ptr()) }
    }
}

/// # Invariants
///
/// Owns one reference to the task.
pub(crate) struct TaskRef(NonNull<Task>);

// SAFETY: Any task may use and drop a reference.
unsafe impl Send for TaskRef {}

impl From<&Task> for TaskRef {
    #[inline]
    fn from(task: &Task) -> Self {
        task.get();
        // INVARIANT: Just taken.
        Self(task.into())
    }
}

impl Clone for TaskRef {
    #[inline]
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl Deref for TaskRef {
    type Target = Task;

    #[inline]
    fn deref(&self) -> &Task {
        // SAFETY: By the type invariant.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for TaskRef {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the type invariant.
        unsafe { self.put() }
    }
}

/// A preemptible RCU read-side section.
pub(crate) struct Rcu(rcu::Guard);

impl Rcu {
    #[inline]
    pub(crate) fn read_lock() -> Self {
        Self(rcu::read_lock())
    }
}

/// Calls `visit`, which must not sleep, for every thread in the system.
pub(crate) fn for_each_thread<F: FnMut(&Task)>(mut visit: F) {
    /// # Safety
    ///
    /// `task` must be alive, and `visit` point to an `F` that nothing else is using.
    unsafe extern "C" fn call<F: FnMut(&Task)>(
        task: *mut bindings::task_struct,
        visit: *mut c_void,
    ) {
        // SAFETY: The caller's promise.
        unsafe { (*visit.cast::<F>())(Task::from_ptr(task)) }
    }
    // SAFETY: The shim calls back under RCU, with this pointer, before it returns.
    unsafe { bindings::rtm_for_each_thread(Some(call::<F>), (&raw mut visit).cast()) }
}
