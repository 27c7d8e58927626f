// SPDX-License-Identifier: GPL-2.0

//! Kernel threads, which the `kernel` crate lacks, for the KUnit suites and `selftests/kthreads`.

use kernel::bindings;
use kernel::c_str;
use kernel::error::{from_err_ptr, to_result};
use kernel::prelude::*;
use kernel::sync::aref::ARef;
use kernel::sync::Arc;
use kernel::task::Task;

#[derive(Clone, Copy)]
pub(crate) enum Policy {
    Normal,
    Fifo(u32),
    /// A tenth of a CPU.
    Deadline {
        period_ms: u64,
    },
}

/// `struct sched_attr` in its first version, which is ABI. The kernel's bindings leave it opaque.
#[derive(Default)]
#[repr(C)]
struct SchedAttr {
    size: u32,
    policy: u32,
    flags: u64,
    nice: i32,
    priority: u32,
    runtime_ns: u64,
    deadline_ns: u64,
    period_ns: u64,
    /// The second version's fields, and room for later ones: the kernel does not go by `size`.
    rest: [u64; 8],
}

impl Policy {
    pub(crate) fn apply(self, task: &Task) -> Result {
        let mut attr = SchedAttr::default();
        match self {
            Self::Normal => attr.policy = bindings::SCHED_NORMAL,
            Self::Fifo(priority) => (attr.policy, attr.priority) = (bindings::SCHED_FIFO, priority),
            Self::Deadline { period_ms } => {
                attr.policy = bindings::SCHED_DEADLINE;
                attr.deadline_ns = period_ms * 1_000_000;
                attr.runtime_ns = attr.deadline_ns / 10;
            }
        }
        let attr = (&raw const attr).cast();
        // SAFETY: The task is alive, and `attr` has the layout that the kernel reads.
        to_result(unsafe { bindings::sched_setattr_nocheck(task.as_ptr(), attr) })
    }
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Signal {
    /// Ends an interruptible wait.
    Interrupt = bindings::SIGINT,
    /// Ends a killable wait too. The thread lives on.
    Kill = bindings::SIGKILL,
}

/// What a [`Thread`] does.
pub(crate) trait Job: Send + Sync + 'static {
    /// Dropping the thread waits for this to return.
    fn run(&self);
}

/// # Invariants
///
/// `task` is a kthread that borrows `job`, and has not been stopped.
pub(crate) struct Thread<J: Job> {
    task: ARef<Task>,
    job: Arc<J>,
}

impl<J: Job> Thread<J> {
    /// Starts a thread, which is bound to `cpu` if there is one.
    pub(crate) fn spawn(
        name: &CStr,
        policy: Policy,
        cpu: Option<u32>,
        job: Arc<J>,
    ) -> Result<Self> {
        // SAFETY: `Self` keeps the job until the thread has ended. The format takes one string.
        let raw = from_err_ptr(unsafe {
            bindings::kthread_create_on_node(
                Some(Self::enter),
                Arc::as_ptr(&job).cast_mut().cast(),
                bindings::NUMA_NO_NODE,
                c_str!("%s").as_char_ptr(),
                name.as_char_ptr(),
            )
        })?;
        // SAFETY: The thread cannot end before it is woken, and `Task` is transparent.
        let task = ARef::from(unsafe { &*raw.cast::<Task>() });
        // INVARIANT: Just created.
        let thread = Self { task, job };
        if let Some(cpu) = cpu {
            // SAFETY: A kthread that has not yet been woken.
            unsafe { bindings::kthread_bind(raw, cpu) };
        }
        policy.apply(&thread.task)?;
        thread.task.wake_up();
        Ok(thread)
    }

    /// # Safety
    ///
    /// `job` must point to a `J` that outlives the call.
    unsafe extern "C" fn enter(job: *mut c_void) -> c_int {
        /// `SIG_KTHREAD`: a kthread ignores every signal that does not have this for a handler.
        const STAY_PENDING: usize = 2;
        // SAFETY: Any address but null is a valid function pointer, and this one is never called.
        let handler =
            unsafe { core::mem::transmute::<usize, bindings::__sighandler_t>(STAY_PENDING) };
        for signal in [Signal::Interrupt, Signal::Kill] {
            // SAFETY: A kthread may set its own handlers.
            unsafe { bindings::kernel_sigaction(signal as c_int, handler) };
        }
        // SAFETY: The caller's promise.
        unsafe { &*job.cast::<J>() }.run();
        0
    }

    pub(crate) fn task(&self) -> &Task {
        &self.task
    }

    pub(crate) fn job(&self) -> &J {
        &self.job
    }

    /// The signal stays pending until the thread calls [`forget_signals`].
    pub(crate) fn signal(&self, signal: Signal) -> Result {
        // SAFETY: The task is alive.
        to_result(unsafe { bindings::send_sig(signal as c_int, self.task.as_ptr(), 1) })
    }
}

impl<J: Job> Drop for Thread<J> {
    fn drop(&mut self) {
        // SAFETY: By the type invariant. Our reference keeps a thread that has already returned.
        unsafe { bindings::kthread_stop(self.task.as_ptr()) };
    }
}

pub(crate) fn forget_signals() {
    // SAFETY: The running task is alive.
    unsafe { bindings::flush_signals(Task::current_raw()) }
}
