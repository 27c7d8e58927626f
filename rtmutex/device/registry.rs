// SPDX-License-Identifier: GPL-2.0

//! The list of the device's locks, for debugfs. Only creating and closing a lock touch it.

use super::user_lock::{Settings, UserLock};
use crate::rtmutex::sys::compat::SetOnce;
use crate::rtmutex::sys::{AtomicUsize, Relaxed};
use core::ops::Deref;
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode};
use kernel::sync::{global_lock, Arc};

global_lock! {
    // SAFETY: `Registry::open` initialises it before there is a device or a debugfs file.
    unsafe(uninit) static LOCKS: Mutex<Option<RBTree<u64, Arc<UserLock>>>> = None;
}

static LAST_ID: AtomicUsize = AtomicUsize::new(0);

/// The list is ready for use.
pub(crate) struct Registry(());

impl Registry {
    /// # Safety
    ///
    /// Must be called once, before anything else in this file.
    pub(crate) unsafe fn open() -> Self {
        // SAFETY: The caller's promise.
        unsafe { LOCKS.init() };
        Self(())
    }
}

/// Every lock, by id. Nothing is held between one and the next.
pub(super) fn locks() -> impl Iterator<Item = Arc<UserLock>> {
    let mut from = 0;
    core::iter::from_fn(move || {
        let mut locks = LOCKS.lock();
        let cursor = locks.as_mut()?.cursor_lower_bound(&from)?;
        let (id, lock) = cursor.current();
        from = id.checked_add(1)?;
        Some(lock.clone())
    })
}

/// A lock that is on the list for as long as this exists.
pub(super) struct Listed(Arc<UserLock>);

impl Listed {
    /// Puts a new lock in `place`, which nothing else fills, or fails with `EEXIST`.
    pub(super) fn create_in(place: &SetOnce<Self>, settings: Settings) -> Result {
        let id = LAST_ID.fetch_add(1, Relaxed).wrapping_add(1) as u64;
        let lock = Arc::pin_init(UserLock::new(id, settings), GFP_KERNEL_ACCOUNT)?;
        let node = RBTreeNode::new(id, lock.clone(), GFP_KERNEL_ACCOUNT)?;
        // `SetOnce` alone would turn the loser of a race away before the winner's lock can be used.
        let mut locks = LOCKS.lock();
        if place.as_ref().is_some() {
            return Err(EEXIST);
        }
        locks.get_or_insert_default().insert(node);
        place.populate(Self(lock));
        Ok(())
    }
}

impl Deref for Listed {
    type Target = UserLock;

    #[inline]
    fn deref(&self) -> &UserLock {
        &self.0
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        if let Some(locks) = LOCKS.lock().as_mut() {
            locks.remove(&self.id());
        }
    }
}
