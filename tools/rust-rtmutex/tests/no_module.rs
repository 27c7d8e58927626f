// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! A process that has not opted for the fallback. These need a machine without the module.

use rust_rtmutex::memory::{self, Mutex, RwLock, SharedCondvar, SharedMutex, SharedRwLock};
use rust_rtmutex::Error;
use std::io;

#[test]
#[should_panic = "sudo modprobe rust_rtmutex"]
fn without_the_module_a_lock_panics() {
    drop(Mutex::new(0).lock());
}

#[test]
#[should_panic = "sudo modprobe rust_rtmutex"]
fn without_the_module_a_try_panics() {
    drop(RwLock::new(0).try_read());
}

#[test]
fn without_the_module_debug_does_not_panic() {
    let text = format!("{:?}", (Mutex::new(0), RwLock::new(0), SharedMutex::new()));
    let expected = "(Mutex { data: <no module> }, RwLock { data: <no module> }, \
                    SharedMutex { is_locked: false })";
    assert_eq!(text, expected);
}

#[test]
fn without_the_module_raw_forms_fail() {
    assert!(matches!(memory::init_thread(), Err(Error::NoModule)));
    assert!(matches!(SharedRwLock::new().read(), Err(Error::NoModule)));
    let waited = SharedCondvar::new().wait(&SharedMutex::new());
    assert!(matches!(waited, Err(Error::NoModule)));
    assert_eq!(memory::backend(), None);
}

#[test]
fn notifying_nobody_needs_no_module() {
    let condvar = SharedCondvar::new();
    condvar.notify_one().unwrap();
    condvar.notify_all().unwrap();
}

#[test]
fn errors_pass_through_the_question_mark() {
    fn lock<E: From<Error>>() -> Result<(), E> {
        let _ = SharedMutex::new().lock()?;
        Ok(())
    }
    let advice = Error::NoModule.to_string();
    let error = lock::<io::Error>().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert_eq!(error.to_string(), advice);
    let error = lock::<Box<dyn std::error::Error + Send + Sync>>().unwrap_err();
    assert_eq!(error.to_string(), advice);
    assert_eq!(lock::<anyhow::Error>().unwrap_err().to_string(), advice);
}

#[test]
fn an_error_that_main_returns_says_what_to_do() {
    for (error, advice) in [
        (Error::NoModule, "sudo modprobe rust_rtmutex"),
        (Error::PermissionDenied, "join the group"),
        (Error::OldModule, "install a newer one"),
    ] {
        assert!(format!("{error:?}").contains(advice));
        assert!(format!("{:?}", io::Error::from(error)).contains(advice));
    }
}
