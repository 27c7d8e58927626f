// SPDX-License-Identifier: GPL-2.0

//! The calls on locks and condition variables in user memory, which `sys/calls.c` brings here. `docs/memory-protocol.md` is
//! their manual.

use super::describe::{describe_condition, Label};
use super::{read_deadline, read_user, write_user};
use crate::rtmutex;
use crate::rtmutex::condition::Whom;
use crate::rtmutex::memory::cond_call::{self, Waited};
use crate::rtmutex::memory::{self, Call, Shape, Spares, Taken, Target, Turnstile, Writer};
use crate::rtmutex::sys::uapi::{self, rtm_attach};
use crate::rtmutex::sys::{self, Deadline, Timer, UserAddress};
use crate::rtmutex::Mode::{self, Exclusive, Shared};
use kernel::prelude::*;

#[no_mangle]
extern "C" fn rtm_on_call(command: usize, address: usize, argument: usize, mutex: usize) -> isize {
    let result = match u32::try_from(command) {
        Ok(command)
            if command & !uapi::RTM_CALL_ON_DEMAND == uapi::RTM_CALL_ATTACH
                && argument | mutex == 0 =>
        {
            attach(command, UserPtr::from_addr(address))
        }
        Ok(command) if command & uapi::RTM_CALL_ON_COND != 0 => {
            call_on_condition(command, address, argument, mutex)
        }
        Ok(command) if mutex == 0 => call(command, address, argument),
        _ => Err(EINVAL),
    };
    result.map_or_else(|error| error.to_errno() as isize, |value| value as isize)
}

#[cold]
fn attach(command: u32, request: UserPtr) -> Result<u32> {
    let request: rtm_attach = read_user(request)?;
    if request.reserved != [0; 2] {
        return Err(EINVAL);
    }
    if request.pass != sys::events::pass() {
        return Err(EACCES);
    }
    let may_put_off = command & uapi::RTM_CALL_ON_DEMAND != 0;
    let spares = match may_put_off && !sys::current().base_rank().is_realtime() {
        true => Spares::OnDemand,
        false => Spares::Now,
    };
    Ok(memory::attach(request.former, spares)?.get())
}

/// A command and its argument, checked.
#[derive(Clone, Copy)]
enum Request {
    Acquire(Mode, Option<Deadline>),
    Try(Mode),
    ReadPastWaiters,
    Unlock,
    UnlockOther(Writer),
    Downgrade,
    Consistent,
    State(UserPtr),
}

impl Request {
    fn parse(command: u32, shape: Shape, argument: usize) -> Result<Self> {
        const READ_PAST_WAITERS: u32 = uapi::RTM_CALL_TRYRDLOCK | uapi::RTM_CALL_PASS_WAITERS;
        const UNLOCK_BUT_WRITER: u32 = uapi::RTM_CALL_UNLOCK_OTHER | uapi::RTM_CALL_KEEP_WRITER;
        let is_rwlock = shape == Shape::RwLock;
        let argument = (argument != 0).then(|| UserPtr::from_addr(argument));
        let deadline = || argument.map(read_deadline).transpose();
        Ok(match (command, argument) {
            (uapi::RTM_CALL_LOCK, _) => Self::Acquire(Exclusive, deadline()?),
            (uapi::RTM_CALL_RDLOCK, _) if is_rwlock => Self::Acquire(Shared, deadline()?),
            (uapi::RTM_CALL_TRYLOCK, None) => Self::Try(Exclusive),
            (uapi::RTM_CALL_TRYRDLOCK, None) if is_rwlock => Self::Try(Shared),
            (uapi::RTM_CALL_UNLOCK, None) => Self::Unlock,
            (uapi::RTM_CALL_UNLOCK_OTHER, None) => Self::UnlockOther(Writer::Release),
            (UNLOCK_BUT_WRITER, None) => Self::UnlockOther(Writer::Keep),
            (READ_PAST_WAITERS, None) if is_rwlock => Self::ReadPastWaiters,
            (uapi::RTM_CALL_DOWNGRADE, None) if is_rwlock => Self::Downgrade,
            (uapi::RTM_CALL_CONSISTENT, None) => Self::Consistent,
            (uapi::RTM_CALL_STATE, out) => Self::State(out.ok_or(EFAULT)?),
            _ => return Err(EINVAL),
        })
    }

    fn serve(self, call: &Call<'_>) -> Result<u32> {
        Ok(match self {
            Self::Acquire(mode, None) => flags(call.acquire(mode, None)?),
            Self::Acquire(mode, Some(deadline)) => flags(Timer::with(deadline, |timer| {
                call.acquire(mode, Some(timer))
            })?),
            Self::Try(mode) => flags(call.try_acquire(mode)?),
            Self::Unlock => call.release().map(|()| 0)?,
            Self::ReadPastWaiters => flags(call.read_past_waiters()?),
            Self::UnlockOther(writer) => call.release_other(writer).map(|()| 0)?,
            Self::Downgrade => call.downgrade().map(|()| 0)?,
            Self::Consistent => call.make_consistent().map(|()| 0)?,
            Self::State(out) => write_state(call, out).map(|()| 0)?,
        })
    }
}

fn target(command: u32, address: usize) -> Result<Target> {
    Ok(Target {
        address: UserAddress::new(address).ok_or(EINVAL)?,
        or_private: command & uapi::RTM_CALL_OR_PRIVATE != 0,
    })
}

fn call(command: u32, address: usize, argument: usize) -> Result<u32> {
    let target = target(command, address)?;
    let shape = match command & uapi::RTM_CALL_ON_RWLOCK {
        0 => Shape::Mutex,
        _ => Shape::RwLock,
    };
    let command = command & !(uapi::RTM_CALL_ON_RWLOCK | uapi::RTM_CALL_OR_PRIVATE);
    let request = Request::parse(command, shape, argument)?;
    Call::on(target, shape, |call| request.serve(call))
}

#[inline(never)]
fn call_on_condition(command: u32, address: usize, argument: usize, mutex: usize) -> Result<u32> {
    let (condition, mutex) = (
        target(command, address)?,
        (mutex != 0).then(|| target(command, mutex)),
    );
    let argument = (argument != 0).then(|| UserPtr::from_addr(argument));
    let command = command & !(uapi::RTM_CALL_ON_COND | uapi::RTM_CALL_OR_PRIVATE);
    match (command, argument, mutex.transpose()?) {
        (uapi::RTM_CALL_WAIT, _, Some(mutex)) => {
            return wait(argument, |timer| cond_call::wait(condition, mutex, timer));
        }
        (uapi::RTM_CALL_WAIT_RESUME, _, Some(mutex)) => {
            return wait(argument, |timer| cond_call::resume(condition, mutex, timer));
        }
        (uapi::RTM_CALL_WAIT_PAUSED, None, None) => cond_call::wait_paused(condition)?,
        (uapi::RTM_CALL_WAIT_CANCEL, None, None) => cond_call::cancel(condition)?,
        (uapi::RTM_CALL_SIGNAL, None, None) => cond_call::notify(condition, Whom::Best)?,
        (uapi::RTM_CALL_BROADCAST, None, None) => cond_call::notify(condition, Whom::All)?,
        (uapi::RTM_CALL_STATE, out, None) => write_condition_state(condition, out.ok_or(EFAULT)?)?,
        _ => return Err(EINVAL),
    }
    Ok(0)
}

#[inline(never)]
fn wait(
    timeout: Option<UserPtr>,
    wait: impl Fn(Option<&Timer>) -> Result<Waited, rtmutex::Error>,
) -> Result<u32> {
    let waited = match timeout.map(read_deadline).transpose()? {
        Some(deadline) => Timer::with(deadline, |timer| wait(Some(timer))),
        None => wait(None),
    };
    Ok(match waited? {
        Waited::Locked(taken) => flags(taken),
        Waited::Signalled => uapi::RTM_WAIT_UNLOCKED,
        Waited::TimedOut => uapi::RTM_WAIT_UNLOCKED | uapi::RTM_WAIT_TIMED_OUT,
        Waited::Paused => uapi::RTM_WAIT_UNLOCKED | uapi::RTM_WAIT_PAUSED,
    })
}

#[cold]
fn write_state(call: &Call<'_>, out: UserPtr) -> Result {
    let describe = |turnstile: &Turnstile| Ok(Label::of(turnstile).describe(&turnstile.snapshot()));
    write_user(out, &call.while_claimed(describe)?)
}

#[cold]
#[inline(never)]
fn write_condition_state(condition: Target, out: UserPtr) -> Result {
    write_user(out, &cond_call::inspect(condition, describe_condition)?)
}

fn flags(taken: Taken) -> u32 {
    let me = sys::current();
    let mut flags = 0;
    if taken == Taken::OwnerDied {
        flags |= uapi::RTM_TAKEN_OWNER_DIED;
    }
    if !me.base_rank().is_realtime() && me.has_several_cpus() {
        flags |= uapi::RTM_TAKEN_MAY_SPIN;
    }
    flags
}
