// SPDX-License-Identifier: GPL-2.0
/* What other modules may link to. */

#include <linux/export.h>
#include <linux/rust_rtmutex.h>

/* The crate's own symbols, which Kbuild lists. Only their addresses matter here. */
#define EXPORT_RUST(symbol) extern int symbol; EXPORT_SYMBOL_GPL(symbol)
#include "exports_generated.h"

EXPORT_SYMBOL_GPL(__rust_rtmutex_create);
EXPORT_SYMBOL_GPL(__rust_rtrwlock_create);
EXPORT_SYMBOL_GPL(rust_rtmutex_destroy);
EXPORT_SYMBOL_GPL(rust_rtmutex_lock);
EXPORT_SYMBOL_GPL(rust_rtmutex_lock_killable);
EXPORT_SYMBOL_GPL(rust_rtmutex_lock_interruptible);
EXPORT_SYMBOL_GPL(rust_rtmutex_lock_timeout);
EXPORT_SYMBOL_GPL(rust_rtmutex_lock_nowait);
EXPORT_SYMBOL_GPL(rust_rtmutex_unlock);
EXPORT_SYMBOL_GPL(rust_rtrwlock_destroy);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write_killable);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write_interruptible);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write_timeout);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write_nowait);
EXPORT_SYMBOL_GPL(rust_rtrwlock_write_unlock);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read_killable);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read_interruptible);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read_timeout);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read_nowait);
EXPORT_SYMBOL_GPL(rust_rtrwlock_read_unlock);
EXPORT_SYMBOL_GPL(rust_rtrwlock_downgrade);
EXPORT_SYMBOL_GPL(rust_rtcondvar_create);
EXPORT_SYMBOL_GPL(rust_rtcondvar_destroy);
EXPORT_SYMBOL_GPL(rust_rtcondvar_wait);
EXPORT_SYMBOL_GPL(rust_rtcondvar_wait_killable);
EXPORT_SYMBOL_GPL(rust_rtcondvar_wait_interruptible);
EXPORT_SYMBOL_GPL(rust_rtcondvar_wait_timeout);
EXPORT_SYMBOL_GPL(rust_rtcondvar_signal);
EXPORT_SYMBOL_GPL(rust_rtcondvar_broadcast);
