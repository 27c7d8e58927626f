// SPDX-License-Identifier: GPL-2.0

//! The closure forms.

use crate::{new_rt_mutex, new_rt_rwlock, ReaderLimit};
use kernel::prelude::*;

#[kunit_tests(rust_rtmutex_api)]
mod tests {
    use super::*;

    #[test]
    fn a_closure_holds_the_mutex_for_as_long_as_it_runs() -> Result {
        let mutex = KBox::pin_init(new_rt_mutex!(1u32), GFP_KERNEL)?;
        let was_held = mutex.with(|value| {
            *value += 1;
            mutex.try_lock().is_none()
        })?;
        check!(was_held, true);
        check!(mutex.try_lock().map(|value| *value), Some(2));
        Ok(())
    }

    #[test]
    fn closures_read_together_and_write_alone() -> Result {
        let lock = KBox::pin_init(new_rt_rwlock!(1u32, ReaderLimit::Unlimited), GFP_KERNEL)?;
        let was_held = lock.with_write(|value| {
            *value += 1;
            lock.try_read().is_err()
        })?;
        check!(was_held, true);
        let seen =
            lock.with_read(|value| (*value, lock.try_read().is_ok(), lock.try_write().is_some()))?;
        check!(seen, (2, true, false));
        check!(lock.try_write().is_some(), true);
        Ok(())
    }
}
