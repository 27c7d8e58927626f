// SPDX-License-Identifier: GPL-2.0

//! What the series before Linux 7.3 lack.

#[cfg(rtm_linux_6_18)]
mod set_once;

#[cfg(not(rtm_linux_6_18))]
pub(crate) use kernel::sync::SetOnce;
#[cfg(rtm_linux_6_18)]
pub(crate) use set_once::SetOnce;

use super::{bindings, Pi};
use kernel::fs::File;
use kernel::prelude::*;
use kernel::rbtree::RBTree;
use kernel::sync::LockClassKey;
use kernel::time::Delta;

pub(crate) fn edeadlk() -> Error {
    Error::from_errno(-(bindings::EDEADLK as c_int))
}

pub(crate) fn eownerdead() -> Error {
    Error::from_errno(-(bindings::EOWNERDEAD as c_int))
}

/// Makes `file` keep this module loaded, if its operations have no owner.
///
/// # Safety
///
/// Must be the last step of the misc device's `open`.
pub(crate) unsafe fn pin_module(file: &File) -> Result {
    // SAFETY: The caller's promise.
    kernel::error::to_result(unsafe { bindings::rtm_pin_module(file.as_ptr()) })
}

/// Linux 6.18 keeps `LockClassKey::as_ptr` to itself. The type is a transparent cell.
#[inline]
pub(crate) fn raw_key(key: &LockClassKey) -> *mut bindings::lock_class_key {
    core::ptr::from_ref(key).cast_mut().cast()
}

/// The lowest key from `from` on. In Linux 6.18 every cursor borrows its tree mutably.
#[inline(always)]
pub(super) fn first_key_from<K: Ord + Copy, V>(tree: &RBTree<K, V>, from: &K) -> Option<K> {
    #[cfg(rtm_linux_6_18)]
    // SAFETY: A tree is a pointer to its root. The copy is never dropped and is only read through,
    // while the borrow of the original keeps the nodes still.
    let mut tree = core::mem::ManuallyDrop::new(unsafe { core::ptr::read(tree) });
    Some(*tree.cursor_lower_bound(from)?.current().0)
}

#[cfg(not(rtm_linux_6_18))]
#[inline]
pub(crate) const fn nanoseconds(count: i64) -> Delta {
    Delta::from_nanos(count)
}

#[cfg(rtm_linux_6_18)]
#[inline]
pub(crate) const fn nanoseconds(count: i64) -> Delta {
    // SAFETY: Its one field is a count of nanoseconds, which may have any value.
    unsafe { core::mem::transmute::<i64, Delta>(count) }
}

static_assert!(nanoseconds(1000).as_nanos() == Delta::from_micros(1).as_nanos());

/// Whether a task that has left the deadline policy is kept in that class by a waiter, but points to
/// its own budget still. Linux 6.18 does not have it inherit anew, and until it does never runs it.
#[inline]
pub(crate) fn was_left_without_a_budget(pi: &Pi<'_>) -> bool {
    let task = pi.task();
    cfg!(rtm_linux_6_18)
        && pi.rank().is_deadline()
        && !task.has_budget()
        && pi.budget() == task.address()
}
