// SPDX-License-Identifier: GPL-2.0

//! `/dev/rust_rtmutex`: one open file is one lock. `docs/ioctls.md` is its manual. It also
//! gives out the pass for the calls on locks in user memory, which are in [`prctl`].

mod describe;
mod prctl;
mod registry;
mod show;
mod user_lock;

pub(crate) use super::sys::events::DebugFiles;
pub(crate) use registry::Registry;

use crate::rtmutex::sys::compat::{self, SetOnce};
use crate::rtmutex::sys::uapi::{command, rtm_create, rtm_timeout};
use crate::rtmutex::sys::{events, Deadline};
use crate::rtmutex::Mode::{Exclusive, Shared};
use kernel::c_str;
use kernel::fs::File;
use kernel::miscdevice::{MiscDevice, MiscDeviceOptions, MiscDeviceRegistration};
use kernel::prelude::*;
use kernel::seq_file::SeqFile;
use kernel::transmute::{AsBytes, FromBytes};
use kernel::uaccess::UserSlice;
use registry::Listed;
use user_lock::UserLock;

/// An open file, which has a lock once it has been set up.
pub(crate) struct LockFile {
    lock: SetOnce<Listed>,
}

impl LockFile {
    pub(crate) fn register() -> impl PinInit<MiscDeviceRegistration<Self>, Error> {
        MiscDeviceRegistration::register(MiscDeviceOptions {
            name: c_str!("rust_rtmutex"),
        })
    }

    #[inline]
    fn lock(&self) -> Result<&UserLock> {
        self.lock.as_ref().map(|listed| &**listed).ok_or(EINVAL)
    }

    fn create(&self, request: &rtm_create) -> Result {
        let settings = user_lock::Settings::try_from(request)?;
        if self.lock.as_ref().is_some() {
            return Err(EEXIST);
        }
        Listed::create_in(&self.lock, settings)
    }

    /// All but the calls whose speed matters most.
    #[inline(never)]
    fn other_ioctl(&self, cmd: u32, arg: UserPtr) -> Result {
        match cmd {
            command::IOC_CREATE => self.create(&read_user(arg)?),
            command::IOC_TRYLOCK => self.lock()?.try_acquire(Exclusive),
            command::IOC_TRYRDLOCK => self.lock()?.try_acquire(Shared),
            command::IOC_TIMEDLOCK => self.lock()?.acquire_by(Exclusive, read_deadline(arg)?),
            command::IOC_TIMEDRDLOCK => self.lock()?.acquire_by(Shared, read_deadline(arg)?),
            command::IOC_DOWNGRADE => self.lock()?.downgrade(),
            command::IOC_CONSISTENT => self.lock()?.make_consistent(),
            command::IOC_STATE => write_user(arg, &self.lock()?.state()),
            command::IOC_PASS => write_user(arg, &events::pass()),
            _ => Err(ENOTTY),
        }
    }
}

fn read_user<T: FromBytes>(arg: UserPtr) -> Result<T> {
    UserSlice::new(arg, size_of::<T>()).reader().read()
}

fn write_user<T: AsBytes>(arg: UserPtr, value: &T) -> Result {
    UserSlice::new(arg, size_of::<T>()).writer().write(value)
}

fn read_deadline(arg: UserPtr) -> Result<Deadline> {
    let timeout: rtm_timeout = read_user(arg)?;
    if timeout.flags != 0 || timeout.reserved != [0; 2] {
        return Err(EINVAL);
    }
    Deadline::from_user(timeout.clockid, timeout.deadline_ns).ok_or(EINVAL)
}

#[vtable]
impl MiscDevice for LockFile {
    type Ptr = KBox<Self>;

    fn open(file: &File, _device: &MiscDeviceRegistration<Self>) -> Result<KBox<Self>> {
        let lock = SetOnce::new();
        let this = KBox::new(Self { lock }, GFP_KERNEL_ACCOUNT)?;
        // SAFETY: The last step of `open`.
        unsafe { compat::pin_module(file) }?;
        Ok(this)
    }

    fn ioctl(this: &Self, _file: &File, cmd: u32, arg: usize) -> Result<isize> {
        match cmd {
            command::IOC_LOCK => this.lock()?.acquire(Exclusive, None),
            command::IOC_RDLOCK => this.lock()?.acquire(Shared, None),
            command::IOC_UNLOCK => this.lock()?.release(),
            _ => this.other_ioctl(cmd, UserPtr::from_addr(arg)),
        }
        .map(|()| 0)
    }

    fn show_fdinfo(this: &Self, out: &SeqFile, _file: &File) {
        if let Ok(lock) = this.lock() {
            show::show_fdinfo(lock, out);
        }
    }
}
