// SPDX-License-Identifier: GPL-2.0

//! The calls on locks in user memory, which `sys/calls.c` brings here. `docs/memory-protocol.md` is
//! their manual.

use super::describe::Label;
use super::{read_deadline, read_user, write_user};
use crate::rtmutex::memory::{self, Call, Shape, Taken};
use crate::rtmutex::sys::uapi::{self, rtm_attach};
use crate::rtmutex::sys::{self, Timer, UserAddress};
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

fn call(command: u32, address: usize, argument: usize) -> Result<u32> {
    let lock = MemoryLock {
        address: UserAddress::new(address).ok_or(EINVAL)?,
        shape: match command & uapi::RTM_CALL_ON_RWLOCK {
            0 => Shape::Mutex,
            _ => Shape::RwLock,
        },
    };
    let is_rwlock = lock.shape == Shape::RwLock;
    let argument = (argument != 0).then(|| UserPtr::from_addr(argument));
    match (command & !uapi::RTM_CALL_ON_RWLOCK, argument) {
        (uapi::RTM_CALL_LOCK, timeout) => lock.acquire(Exclusive, timeout),
        (uapi::RTM_CALL_RDLOCK, timeout) if is_rwlock => lock.acquire(Shared, timeout),
        (uapi::RTM_CALL_TRYLOCK, None) => lock.try_acquire(Exclusive),
        (uapi::RTM_CALL_TRYRDLOCK, None) if is_rwlock => lock.try_acquire(Shared),
        (uapi::RTM_CALL_UNLOCK, None) => lock.change(|call| call.release()),
        (uapi::RTM_CALL_DOWNGRADE, None) if is_rwlock => lock.change(|call| call.downgrade()),
        (uapi::RTM_CALL_CONSISTENT, None) => lock.change(|call| call.make_consistent()),
        (uapi::RTM_CALL_STATE, out) => lock.state(out.ok_or(EFAULT)?),
        _ => Err(EINVAL),
    }
}

#[derive(Clone, Copy)]
struct MemoryLock {
    address: UserAddress,
    shape: Shape,
}

impl MemoryLock {
    fn acquire(self, mode: Mode, timeout: Option<UserPtr>) -> Result<u32> {
        let deadline = timeout.map(read_deadline).transpose()?;
        let taken = Call::on(self.address, self.shape, |call| match deadline {
            None => call.acquire(mode, None),
            Some(deadline) => Timer::with(deadline, |timer| call.acquire(mode, Some(timer))),
        });
        Ok(flags(taken?))
    }

    fn try_acquire(self, mode: Mode) -> Result<u32> {
        let taken = Call::on(self.address, self.shape, |call| call.try_acquire(mode));
        Ok(flags(taken?))
    }

    fn change(self, change: fn(&Call<'_>) -> Result<(), crate::rtmutex::Error>) -> Result<u32> {
        Call::on(self.address, self.shape, change)?;
        Ok(0)
    }

    #[cold]
    fn state(self, out: UserPtr) -> Result<u32> {
        let state = Call::on(self.address, self.shape, |call| {
            call.while_claimed(|turnstile| Ok(Label::of(turnstile).describe(&turnstile.snapshot())))
        })?;
        write_user(out, &state)?;
        Ok(0)
    }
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
