// SPDX-License-Identifier: GPL-2.0

//! The KUnit suites, which `scripts/kunit` runs.
//!
//! A failed `assert!` ends a case without running destructors, which would strand its threads with
//! locks held. So cases use [`check!`] and `?`, and the threads only report what happened.

/// Fails the case unless the two are equal, and says where.
macro_rules! check {
    ($found:expr, $expected:expr) => {
        $crate::rtmutex::tests::check_equal($found, $expected)?
    };
}

mod actor;
mod api;
mod boost;
mod condition;
mod deadlock;
mod kernel_locks;
mod kthread;
mod order;
mod rwlock;
mod stage;
mod waiting;
mod word;
mod world;

use core::fmt::Debug;
use core::panic::Location;
use kernel::prelude::*;
use kernel::time::{delay::fsleep, Delta, Instant, Monotonic};

/// Only a failing case waits this long.
const PATIENCE: Delta = Delta::from_secs(60);

#[track_caller]
fn check_equal<T: PartialEq + Debug>(found: T, expected: T) -> Result {
    if found == expected {
        return Ok(());
    }
    let (file, line) = (Location::caller().file(), Location::caller().line());
    pr_err!("{file}:{line}: found {found:?}, expected {expected:?}\n");
    Err(EINVAL)
}

/// Waits until `look` gives what is `expected`.
#[track_caller]
fn eventually<T: PartialEq + Debug>(mut look: impl FnMut() -> T, expected: T) -> Result {
    let start = Instant::<Monotonic>::now();
    loop {
        let found = look();
        if found == expected || start.elapsed() > PATIENCE {
            return check_equal(found, expected);
        }
        fsleep(Delta::from_millis(1));
    }
}

/// Marks the running case as skipped.
fn skip(reason: &str) -> Result {
    pr_info!("skipped: {reason}\n");
    // SAFETY: Only the thread of a case calls this, so the test is there, and is that thread's.
    unsafe {
        (*kernel::bindings::kunit_get_current_test()).status =
            kernel::bindings::kunit_status_KUNIT_SKIPPED;
    }
    Ok(())
}
