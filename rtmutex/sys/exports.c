// SPDX-License-Identifier: GPL-2.0
/* What other modules may link to. */

#include <linux/export.h>

/* The crate's own symbols, which Kbuild lists. Only their addresses matter here. */
#define EXPORT_RUST(symbol) extern int symbol; EXPORT_SYMBOL_GPL(symbol)
#include "exports_generated.h"
