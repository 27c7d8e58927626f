// SPDX-License-Identifier: GPL-2.0

//! The calls on locks in user memory, which `sys/calls.c` brings here. `docs/memory-protocol.md` is
//! their manual.

use super::describe::Label;
use super::{read_deadline, read_user, write_user};
use crate::rtmutex::memory::{self, Call, Shape, Taken, Turnstile};
use crate::rtmutex::sys::uapi::{self, rtm_attach};
use crate::rtmutex::sys::{self, Deadline, Timer, UserAddress};
use crate::rtmutex::Mode::{self, Exclusive, Shared};
use kernel::prelude::*;

#[no_mangle]
extern "C" fn rtm_on_call(command: usize, address: usize, argument: usize, zero: usize) -> isize {
    let result = match u32::try_from(command) {
        Ok(uapi::RTM_CALL_ATTACH) if argument | zero == 0 => attach(UserPtr::from_addr(address)),
        Ok(command) if zero == 0 => call(command, address, argument),
        _ => Err(EINVAL),
    };
    result.map_or_else(|error| error.to_errno() as isize, |value| value as isize)
}

#[cold]
fn attach(request: UserPtr) -> Result<u32> {
    let request: rtm_attach = read_user(request)?;
    if request.reserved != [0; 2] {
        return Err(EINVAL);
    }
    if request.pass != sys::events::pass() {
        return Err(EACCES);
    }
    Ok(memory::attach(request.former)?.get())
}

/// A command and its argument, checked.
#[derive(Clone, Copy)]
enum Request {
    Acquire(Mode, Option<Deadline>),
    Try(Mode),
    Unlock,
    Downgrade,
    Consistent,
    State(UserPtr),
}

impl Request {
    fn parse(command: u32, shape: Shape, argument: usize) -> Result<Self> {
        let is_rwlock = shape == Shape::RwLock;
        let argument = (argument != 0).then(|| UserPtr::from_addr(argument));
        let deadline = || argument.map(read_deadline).transpose();
        Ok(match (command, argument) {
            (uapi::RTM_CALL_LOCK, _) => Self::Acquire(Exclusive, deadline()?),
            (uapi::RTM_CALL_RDLOCK, _) if is_rwlock => Self::Acquire(Shared, deadline()?),
            (uapi::RTM_CALL_TRYLOCK, None) => Self::Try(Exclusive),
            (uapi::RTM_CALL_TRYRDLOCK, None) if is_rwlock => Self::Try(Shared),
            (uapi::RTM_CALL_UNLOCK, None) => Self::Unlock,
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
            Self::Downgrade => call.downgrade().map(|()| 0)?,
            Self::Consistent => call.make_consistent().map(|()| 0)?,
            Self::State(out) => write_state(call, out).map(|()| 0)?,
        })
    }
}

fn call(command: u32, address: usize, argument: usize) -> Result<u32> {
    let address = UserAddress::new(address).ok_or(EINVAL)?;
    let shape = match command & uapi::RTM_CALL_ON_RWLOCK {
        0 => Shape::Mutex,
        _ => Shape::RwLock,
    };
    let request = Request::parse(command & !uapi::RTM_CALL_ON_RWLOCK, shape, argument)?;
    Call::on(address, shape, |call| request.serve(call))
}

#[cold]
fn write_state(call: &Call<'_>, out: UserPtr) -> Result {
    let describe = |turnstile: &Turnstile| Ok(Label::of(turnstile).describe(&turnstile.snapshot()));
    write_user(out, &call.while_claimed(describe)?)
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
