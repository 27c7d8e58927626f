// SPDX-License-Identifier: GPL-2.0

//! The module's own source, less `api`, `device` and `hooks`, on the model's `sys`.

#![allow(
    dead_code,
    unused_imports,
    reason = "some of it serves only the kernel"
)]

#[path = "../../../rtmutex/any_lock.rs"]
pub(crate) mod any_lock;
#[path = "../../../rtmutex/condition/mod.rs"]
pub(crate) mod condition;
#[path = "../../../rtmutex/error.rs"]
pub(crate) mod error;
#[path = "../../../rtmutex/graph/mod.rs"]
pub(crate) mod graph;
#[path = "../../../rtmutex/inspect.rs"]
pub(crate) mod inspect;
#[path = "../../../rtmutex/lock/mod.rs"]
pub(crate) mod lock;
#[path = "../../../rtmutex/memory/mod.rs"]
pub(crate) mod memory;
#[path = "../../../rtmutex/mode.rs"]
pub(crate) mod mode;
#[path = "../../../rtmutex/rank.rs"]
pub(crate) mod rank;
#[path = "../../../rtmutex/readers/mod.rs"]
pub(crate) mod readers;
#[path = "../../../rtmutex/robust.rs"]
pub(crate) mod robust;
#[path = "../../../rtmutex/stack.rs"]
pub(crate) mod stack;

pub(crate) use crate::sys;
pub(crate) use error::Error;
pub(crate) use mode::Mode;
pub(crate) use rank::Rank;
