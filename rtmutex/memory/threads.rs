// SPDX-License-Identifier: GPL-2.0

//! The threads that have attached, and the handles that name them in user memory.

use super::cond_call::PausedWait;
use super::cond_queue::CondQueue;
use super::directory::{Share, Spares};
use super::turnstile::Turnstile;
use crate::rtmutex::sys::uapi::{
    RTM_FORMER_HANDLES, RTM_HANDLE_ANONYMOUS, RTM_HANDLE_LOWEST, RTM_WORD_HANDLE,
};
use crate::rtmutex::sys::{
    self, Attachment, Boxed, IrqsOff, Node, PrivateRange, Table, Task, TaskRef,
};
use crate::rtmutex::Error;
use core::mem;
use core::num::NonZeroU32;
use core::ptr;

pub(crate) type Handle = NonZeroU32;

/// What a thread was called before each of its latest forks, or 0.
pub(crate) type FormerHandles = [u32; RTM_FORMER_HANDLES as usize];

/// A turnstile that no thread is visiting lasts only while it has readers. So this bounds the kernel
/// memory that a thread can tie up.
pub(super) const MAX_READS: usize = 1 << 14;

/// # Invariants
///
/// Its task is alive, and no turnstile adopts it once `has_ended` is set.
struct Thread {
    handle: Handle,
    former: FormerHandles,
    /// Dropped first, as its visits are known by the address space that the attachment keeps.
    kit: Boxed<Kit>,
    attachment: Attachment,
    /// Another thread can end a hold of this one's before it has taken the reference that goes with that.
    _spare_reference: TaskRef,
    /// It has begun to exit or to `exec`.
    has_ended: bool,
    /// How many turnstiles have it as a reader, or are about to.
    reads: usize,
    /// A turnstile has had an anonymous hold that must end when this thread does.
    is_watched: bool,
}

/// What only the thread itself touches, and so needs no lock for.
pub(super) struct Kit {
    pub(super) locks: LockKit,
    pub(super) cond_queue: Share<CondQueue>,
    pub(super) paused_wait: Option<PausedWait>,
}

pub(super) struct LockKit {
    pub(super) turnstile: Share<Turnstile>,
    pub(super) private_range: PrivateRange,
}

sys::global! {
    /// By the address of the task.
    static THREADS: Table<usize, Thread> = Table::new();
}

sys::global! {
    /// The address of each handle's task.
    static HANDLES: Table<Handle, usize> = Table::new();
}

#[inline(always)]
fn with_thread<R>(task: usize, irqs: &IrqsOff, look: impl FnOnce(&mut Thread) -> R) -> Option<R> {
    THREADS.lock(task, irqs).get_mut(&task).map(look)
}

/// Gives the running task a handle, unless it has one.
pub(crate) fn attach(former: FormerHandles, spares: Spares) -> Result<Handle, Error> {
    let me = sys::current();
    if let Some(handle) = handle_of(me, &IrqsOff::new()) {
        return Ok(handle);
    }
    let (Some(by_task), Some(by_handle)) = (Node::new(), Node::new()) else {
        return Err(Error::NoMemory);
    };
    let kit = Kit {
        locks: LockKit {
            turnstile: Share::new(spares)?,
            private_range: PrivateRange::none(),
        },
        cond_queue: Share::new(spares)?,
        paused_wait: None,
    };
    let (kit, attachment) = (Boxed::new(kit).ok_or(Error::NoMemory)?, Attachment::new()?);
    let handle = give_out_handle(by_handle, me);
    let thread = Thread {
        handle,
        former,
        attachment,
        _spare_reference: me.into(),
        has_ended: false,
        reads: 0,
        is_watched: false,
        kit,
    };
    // INVARIANT: The task takes the record out again before it is gone.
    THREADS
        .lock(me.address(), &IrqsOff::new())
        .insert(by_task, me.address(), thread);
    Ok(handle)
}

fn give_out_handle(node: Node<Handle, usize>, task: &Task) -> Handle {
    // There are far more handles than there can be threads.
    loop {
        // Small numbers are what glibc writes to a lock, and the library tells its locks from ours by them.
        let is_allowed =
            |it: &Handle| (RTM_HANDLE_LOWEST..RTM_HANDLE_ANONYMOUS).contains(&it.get());
        let Some(handle) = Handle::new(sys::next_serial() & RTM_WORD_HANDLE).filter(is_allowed)
        else {
            continue;
        };
        let irqs = IrqsOff::new();
        let mut handles = HANDLES.lock(handle.get() as usize, &irqs);
        if handles.get_mut(&handle).is_none() {
            handles.insert(node, handle, task.address());
            return handle;
        }
    }
}

/// Makes the handle of `me`, which is about to exit or `exec`, that of a dead holder. Returns whether
/// [`finish_ending`] must follow.
pub(crate) fn begin_to_end(me: &Task) -> bool {
    let end = |thread: &mut Thread| !mem::replace(&mut thread.has_ended, true);
    with_thread(me.address(), &IrqsOff::new(), end) == Some(true)
}

/// Releases what `me` still holds, and forgets it. May sleep.
pub(crate) fn finish_ending(me: &Task) {
    let task = me.address();
    let look = |thread: &mut Thread| (thread.handle, thread.reads > 0 || thread.is_watched);
    let Some((handle, may_hold)) = with_thread(task, &IrqsOff::new(), look) else {
        return;
    };
    // A robust lock sees to an exclusive holder that exits. The rest is rare, and a list for each
    // thread would cost every hand-over.
    if may_hold || !me.is_exiting() {
        Turnstile::all_in_use().for_each(|turnstile| turnstile.release_dead(me, handle));
    }
    let irqs = IrqsOff::new();
    let by_handle = HANDLES.lock(handle.get() as usize, &irqs).remove(&handle);
    let by_task = THREADS.lock(task, &irqs).remove(&task);
    drop(irqs);
    drop((by_handle, by_task));
}

pub(super) fn handle_of(task: &Task, irqs: &IrqsOff) -> Option<Handle> {
    with_thread(task.address(), irqs, |thread| thread.handle)
}

pub(super) fn count_read(reader: &Task, irqs: &IrqsOff) {
    with_thread(reader.address(), irqs, |thread| thread.reads += 1);
}

pub(super) fn uncount_read(reader: &Task, irqs: &IrqsOff) {
    let uncount = |thread: &mut Thread| thread.reads = thread.reads.saturating_sub(1);
    with_thread(reader.address(), irqs, uncount);
}

/// The running thread, during a call.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub(super) handle: Handle,
    /// Names its address space.
    pub(super) space: usize,
    pub(super) may_read_more: bool,
}

impl Caller {
    /// # Safety
    ///
    /// The running task must be done with the kit before it calls this again, or ends.
    #[inline(always)]
    pub(super) unsafe fn with_kit<'a>() -> Option<(Self, &'a mut Kit)> {
        with_thread(sys::current().address(), &IrqsOff::new(), |thread| {
            let caller = Self {
                handle: thread.handle,
                space: thread.attachment.space(),
                may_read_more: thread.reads < MAX_READS,
            };
            // SAFETY: It stays in its box until this task ends, and no other task looks inside.
            (caller, unsafe { &mut *ptr::from_mut(&mut *thread.kit) })
        })
    }
}

/// What a handle turns out to name.
pub(super) enum Named<'i> {
    Holder(Adoptee<'i>),
    /// A live thread of this other address space.
    Stranger {
        space: usize,
    },
    Nobody,
}

/// What a thread is to be adopted as.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Writer,
    /// Unless it has this many reads on record.
    Reader {
        max_reads: usize,
    },
}

#[inline(always)]
fn task_with(handle: Handle, irqs: &IrqsOff) -> Option<usize> {
    let mut handles = HANDLES.lock(handle.get() as usize, irqs);
    handles.get_mut(&handle).copied()
}

/// Has the thread with `handle` look at every turnstile when it ends, and so wait for our `wait_lock`.
/// Returns false if it has ended already.
#[cold]
pub(super) fn watch(handle: Handle, irqs: &IrqsOff) -> bool {
    let watch = |thread: &mut Thread| {
        let is_alive = thread.handle == handle && !thread.has_ended;
        thread.is_watched |= is_alive;
        is_alive
    };
    task_with(handle, irqs).and_then(|task| with_thread(task, irqs, watch)) == Some(true)
}

/// Looks for a live thread with `handle`, in an address space that `is_allowed`.
#[inline(always)]
pub(super) fn resolve(
    handle: Handle,
    role: Role,
    is_allowed: impl FnOnce(usize) -> bool,
    irqs: &IrqsOff,
) -> Result<Named<'_>, Error> {
    match task_with(handle, irqs) {
        Some(task) => adopt_if(
            task,
            role,
            |thread| thread.handle == handle,
            is_allowed,
            irqs,
        ),
        None => Ok(Named::Nobody),
    }
}

/// The running task, which is in a call and so has not ended.
pub(super) fn resolve_caller<'i>() -> Named<'i> {
    Named::Holder(Adoptee {
        task: sys::current().into(),
        counted: None,
    })
}

/// Looks for the thread that forked the caller's process while it had `handle`.
#[cold]
pub(super) fn resolve_former(
    handle: Handle,
    role: Role,
    caller: Caller,
    irqs: &IrqsOff,
) -> Result<Named<'_>, Error> {
    let had_it = |thread: &Thread| thread.former.contains(&handle.get());
    let first_thread = sys::current().leader_address();
    adopt_if(
        first_thread,
        role,
        had_it,
        |space| space == caller.space,
        irqs,
    )
}

#[inline(always)]
fn adopt_if(
    task: usize,
    role: Role,
    is_meant: impl FnOnce(&Thread) -> bool,
    is_allowed: impl FnOnce(usize) -> bool,
    irqs: &IrqsOff,
) -> Result<Named<'_>, Error> {
    let adopt = |thread: &mut Thread| {
        let space = thread.attachment.space();
        if thread.has_ended || !is_meant(thread) {
            return Ok(Named::Nobody);
        } else if !is_allowed(space) {
            return Ok(Named::Stranger { space });
        }
        // SAFETY: The key of a `Thread`, whose task is alive by the type invariant. RCU keeps it until
        // interrupts come back on.
        let Some(task) = (unsafe { Task::at(task, irqs) }) else {
            return Ok(Named::Nobody);
        };
        if let Role::Reader { max_reads } = role {
            if thread.reads >= max_reads {
                return Err(Error::TooManyReads);
            }
            thread.reads += 1;
        }
        Ok(Named::Holder(Adoptee {
            task: task.into(),
            counted: matches!(role, Role::Reader { .. }).then_some(irqs),
        }))
    };
    with_thread(task, irqs, adopt).unwrap_or(Ok(Named::Nobody))
}

/// A thread that a turnstile is about to adopt. A reader is counted already, so that if it ends
/// meanwhile it looks at every turnstile, and waits for our `wait_lock`.
pub(super) struct Adoptee<'i> {
    pub(super) task: TaskRef,
    counted: Option<&'i IrqsOff>,
}

impl Drop for Adoptee<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(irqs) = self.counted {
            uncount_read(&self.task, irqs);
        }
    }
}
