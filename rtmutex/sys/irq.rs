// SPDX-License-Identifier: GPL-2.0

//! Turning interrupts off.

use super::bindings;
use kernel::ffi::c_ulong;
use kernel::types::NotThreadSafe;

/// Interrupts and preemption are off on this CPU.
///
/// Apart from the locks taken under it, because a walk drops those in the order it took them.
pub(crate) struct IrqsOff(c_ulong, NotThreadSafe);

/// Whether another task is waiting for preemption to come back on.
#[derive(PartialEq)]
pub(crate) enum Cpu {
    IsOurs,
    IsWanted,
}

impl IrqsOff {
    #[inline]
    pub(crate) fn new() -> Self {
        // SAFETY: Undone by `drop`.
        Self(unsafe { bindings::rtm_irqs_off() }, NotThreadSafe)
    }

    /// Takes the interrupts that are due, if they were on before. Preemption stays off.
    #[inline]
    pub(crate) fn let_interrupts_in(&mut self) -> Cpu {
        // SAFETY: The flags are from `new`, and no guard has borrowed us.
        match unsafe { bindings::rtm_irqs_pause(self.0) } {
            true => Cpu::IsWanted,
            false => Cpu::IsOurs,
        }
    }

    /// # Safety
    ///
    /// Interrupts must stay off during `'a`.
    #[inline]
    pub(super) unsafe fn assume<'a>() -> &'a Self {
        const PROOF: &IrqsOff = &IrqsOff(0, NotThreadSafe);
        PROOF
    }
}

impl Drop for IrqsOff {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: The flags are from `new`, on this CPU, and the guards that borrowed us are gone.
        unsafe { bindings::rtm_irqs_on(self.0) }
    }
}
