// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! A wait on a condition variable, as steps. `wait.c` makes each call that blocks, so that a
//! cancelled thread unwinds through no Rust frame.

use crate::glibc::{self, Glibc, Time};
use crate::layout::{Cond, Kind, Mutex, WAIT_ROOM};
use crate::lock::limit;
use crate::notice::Notice;
use crate::waiters::Record;
use crate::{failure, process, report, sleep, stats, status};
use libc::{c_int, c_long, c_void, clockid_t};
use rust_rtmutex::memory::bare::{self, Step, Wait, Waiting};
use rust_rtmutex::Acquired;
use rustix::io::Errno;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A mutex of glibc's, which stands in for one of ours in a wait on a condition variable of
/// glibc's. The waiter holds it from before it releases its own until glibc has queued it.
// SAFETY: It consists of integers.
static BRIDGE: Mutex = unsafe { std::mem::zeroed() };
static IS_BRIDGE_USED: AtomicBool = AtomicBool::new(false);

/// To be called before a condition variable of glibc's is signalled.
pub fn let_bridged_waiters_in() {
    if IS_BRIDGE_USED.load(Relaxed) {
        glibc::get().mutex_lock(&BRIDGE);
        glibc::get().mutex_unlock(&BRIDGE);
    }
}

/// For the child of a fork.
pub fn reset_bridge() {
    if IS_BRIDGE_USED.load(Relaxed) {
        // SAFETY: It consists of atomics, and there is no other thread.
        unsafe { ptr::from_ref(&BRIDGE).cast_mut().write(Mutex::default()) };
    }
}

/// `enum form`.
#[derive(Clone, Copy)]
#[repr(C)]
#[allow(dead_code, reason = "C makes them")]
enum Form {
    Untimed,
    Timed,
    Clocked,
}

/// `struct request`.
#[repr(C)]
struct Request<'a> {
    /// A whole [`Cond`], unless it `is_old`.
    cond: *const Cond,
    mutex: &'a Mutex,
    time: Time<'a>,
    clock: clockid_t,
    form: Form,
    is_old: bool,
    /// What the module gives back at the end of a wait whose mutex it does not release.
    spare: bare::Mutex,
}

/// `struct next`: what C is to do.
#[repr(C)]
#[allow(dead_code, reason = "C reads them")]
enum Next<'a> {
    Return(c_int),
    CallModule([usize; 5]),
    CallGlibc(*mut c_void, &'a Mutex),
}

enum State<'a> {
    /// The module releases the mutex, and a signal moves the waiter to its queue.
    Direct {
        waiting: Waiting<'a>,
        _record: Record,
    },
    /// We release the mutex and take it again: it is glibc's, or more than the module knows of.
    Paused(Waiting<'a>),
    /// The condition variable is glibc's, and the mutex ours.
    Bridged,
    /// Both are glibc's.
    Glibcs,
}

const _: () = assert!(size_of::<State>() <= WAIT_ROOM && align_of::<State>() <= 8);

impl<'a> Request<'a> {
    /// It may be freed as soon as the wait has been signalled.
    fn cond(&self) -> Option<&Cond> {
        // SAFETY: The program passed it, and this is called only before the wait begins.
        (!self.is_old).then(|| unsafe { &*self.cond })
    }

    fn glibcs_wait(&self) -> *mut c_void {
        match (self.form, self.is_old) {
            (Form::Untimed, false) => glibc::address::wait(),
            (Form::Untimed, true) => glibc::address::old_wait(),
            (Form::Timed, false) => glibc::address::timedwait(),
            (Form::Timed, true) => glibc::address::old_timedwait(),
            (Form::Clocked, _) => glibc::address::clockwait(),
        }
    }

    fn limit(&self) -> Option<Wait> {
        let ours = self.cond().filter(|cond| !cond.is_glibcs());
        let clock = match (self.form, ours) {
            (Form::Timed, Some(cond)) => cond.clock().load(Relaxed) as clockid_t,
            _ => self.clock,
        };
        limit(clock, self.time)
    }

    /// The error is what the wait returns.
    fn begin(&'a self) -> Result<State<'a>, c_int> {
        let glibc = self
            .cond()
            .map_or_else(|| glibc::serving(false), Cond::glibc);
        if glibc.is_some() && self.mutex.glibc().is_some() {
            return Ok(State::Glibcs);
        }
        let wait = self.limit().ok_or(libc::EINVAL)?;
        process::attach();
        match glibc {
            Some(glibc) => self.begin_bridged(glibc),
            None => self.begin_ours(wait),
        }
    }

    fn begin_bridged(&self, glibc: &Glibc) -> Result<State<'a>, c_int> {
        // Another process knows nothing of the bridge, and can signal before glibc has queued us.
        if self.mutex.kind().has_any(Kind::SHARED) {
            Notice::MixedWait.give();
            // Only glibc knows the clock of a timed wait.
            if !matches!(self.form, Form::Timed) {
                return Err(self.poll());
            }
        }
        IS_BRIDGE_USED.store(true, Relaxed);
        glibc.mutex_lock(&BRIDGE);
        let error = self.mutex.unlock();
        if error != 0 {
            glibc.mutex_unlock(&BRIDGE);
            return Err(error);
        }
        Ok(State::Bridged)
    }

    fn begin_ours(&'a self, wait: Wait) -> Result<State<'a>, c_int> {
        stats::WAITS.count();
        // SAFETY: Either version begins with the words. `Waiting` keeps only their address.
        let cond = unsafe { &*self.cond.cast::<bare::Cond>() };
        let deadline = match wait {
            Wait::Until(deadline) => Some(deadline),
            _ => None,
        };
        let instead = |errno| self.wake_spuriously(errno);
        if self.mutex.is_simply_held() {
            self.mutex.prepare();
            let waiting = Waiting::new(cond, &self.mutex.words, deadline).map_err(instead)?;
            self.mutex.forget_holder();
            let _record = Record::new(self.mutex.as_lock());
            return Ok(State::Direct { waiting, _record });
        }
        let waiting = Waiting::paused(cond, &self.spare, deadline).map_err(instead)?;
        let error = self.mutex.unlock();
        if error != 0 {
            let _ = waiting.cancel();
            return Err(error);
        }
        Ok(State::Paused(waiting))
    }

    /// The whole of a wait that the module has not let begin.
    #[cold]
    fn wake_spuriously(&self, errno: Errno) -> c_int {
        match errno {
            // SAFETY: Either version begins with the words, and a wait has yet to begin on them.
            Errno::FAULT => failure::touch(unsafe { &*self.cond.cast::<bare::Cond>() }.word()),
            _ => report::failed_call(errno),
        }
        self.poll()
    }

    /// The whole of a wait that ends soon, signalled or not.
    #[cold]
    fn poll(&self) -> c_int {
        let wait = self.limit().unwrap_or(Wait::Forever);
        let error = self.mutex.unlock();
        if error != 0 {
            return error;
        }
        sleep::briefly();
        self.relock(status(sleep::time_left(wait).map(drop)))
    }

    fn next(&self, state: &State) -> Next<'a> {
        let in_glibc = |mutex| Next::CallGlibc(self.glibcs_wait(), mutex);
        match state {
            State::Direct { waiting, .. } | State::Paused(waiting) => {
                Next::CallModule(waiting.arguments())
            }
            State::Bridged => in_glibc(&BRIDGE),
            State::Glibcs => in_glibc(self.mutex),
        }
    }

    /// Takes the result of the last call. Returns the wait's own, if it is over.
    fn advance(&self, state: &mut State, result: c_long) -> Option<c_int> {
        let is_direct = matches!(state, State::Direct { .. });
        let waiting = match state {
            State::Direct { waiting, .. } | State::Paused(waiting) => waiting,
            State::Bridged => {
                glibc::get().mutex_unlock(&BRIDGE);
                return Some(self.relock(result as c_int));
            }
            State::Glibcs => return Some(result as c_int),
        };
        // In this form the compiler sees that rustix's assertion of the range holds.
        let errno = |_| Errno::from_raw_os_error((result.wrapping_neg() as c_int & 0xfff).max(1));
        Some(
            match waiting.advance(u32::try_from(result).map_err(errno)) {
                Step::Again => return None,
                Step::Locked(acquired) if is_direct => {
                    status(self.mutex.settle(acquired, Wait::Forever))
                }
                Step::Locked(_) => {
                    let _ = self.spare.unlock();
                    self.relock(0)
                }
                Step::Unlocked { timed_out: true } => self.relock(libc::ETIMEDOUT),
                Step::Unlocked { timed_out: false } => self.relock(0),
                Step::Refused(errno) => self.wake_spuriously(errno),
            },
        )
    }

    fn end(&self, result: c_int) -> Next<'a> {
        self.mutex.count_wait(-1);
        Next::Return(result)
    }

    /// What a robust mutex has to say counts for more than the wait's `result`.
    fn relock(&self, result: c_int) -> c_int {
        match self.mutex.lock() {
            0 => result,
            error => error,
        }
    }

    /// The thread was cancelled, or left by `longjmp`, before, in or just after a call, whose result is lost.
    fn abandon(&self, state: &State) {
        match state {
            State::Direct { waiting, .. } => {
                let _ = waiting.cancel();
                if self.mutex.is_mine() {
                    let acquired = match self.mutex.as_lock().has_lost_its_holder() {
                        true => Acquired::OwnerDied,
                        false => Acquired::Consistent,
                    };
                    let _ = self.mutex.settle(acquired, Wait::Forever);
                    return;
                }
            }
            State::Paused(waiting) => {
                let _ = waiting.cancel();
                let _ = self.spare.unlock();
            }
            State::Bridged => drop(glibc::get().mutex_unlock(&BRIDGE)),
            State::Glibcs => return,
        }
        self.mutex.lock();
    }
}

/// The bytes that C keeps a wait's state in, and neither moves nor reads. They are filled from when
/// a wait has begun until [`Next::Return`].
type Room<'a> = MaybeUninit<State<'a>>;

#[no_mangle]
extern "C" fn preload_wait_begin<'a>(request: &'a Request<'a>, room: &mut Room<'a>) -> Next<'a> {
    request.mutex.count_wait(1);
    match request.begin() {
        Ok(state) => request.next(room.write(state)),
        Err(result) => request.end(result),
    }
}

/// # Safety
///
/// `room` is filled.
#[no_mangle]
unsafe extern "C" fn preload_wait_advance<'a>(
    request: &'a Request<'a>,
    room: &mut Room<'a>,
    result: c_long,
) -> Next<'a> {
    // SAFETY: The caller vouches for it.
    let state = unsafe { room.assume_init_mut() };
    let Some(result) = request.advance(state, result) else {
        return request.next(state);
    };
    // SAFETY: C does not use it after this return.
    unsafe { room.assume_init_drop() };
    request.end(result)
}

/// # Safety
///
/// `room` is filled, and is not used again.
#[no_mangle]
unsafe extern "C" fn preload_wait_abandon<'a>(request: &'a Request<'a>, room: &mut Room<'a>) {
    // SAFETY: The caller vouches for it.
    request.abandon(&unsafe { room.assume_init_read() });
    request.mutex.count_wait(-1);
}
