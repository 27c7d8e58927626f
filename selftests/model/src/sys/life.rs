// SPDX-License-Identifier: GPL-2.0

//! Catches a touch of memory that has been freed, or whose freeing nothing orders after the touch.

use crate::engine::Plain;
use std::cell::Cell;

/// Unlikely to be left in a stack frame by accident.
const ALIVE: u64 = 0x600d_11fe_600d_11fe;

pub struct Life {
    mark: Cell<u64>,
    memory: Plain,
}

impl Life {
    pub fn new() -> Self {
        Self {
            mark: Cell::new(ALIVE),
            memory: Plain::new(),
        }
    }

    pub fn is_alive(&self) -> bool {
        // SAFETY: Our own field. It is volatile because a faulty algorithm gets here after a drop.
        unsafe { self.mark.as_ptr().read_volatile() == ALIVE }
    }

    pub fn touch(&self, what: &str) {
        assert!(self.is_alive(), "{what} is used after it has gone");
        self.memory.read();
    }

    /// The memory is put to a new use.
    pub fn renew(&self) {
        self.memory.write();
    }

    pub fn end(&self) {
        self.memory.write();
        // SAFETY: Our own field. It is volatile so that the store survives in a destructor.
        unsafe { self.mark.as_ptr().write_volatile(0) };
    }
}
