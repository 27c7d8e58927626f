// SPDX-License-Identifier: GPL-2.0
/*
 * An owner leaves SCHED_DEADLINE while a waiter with a later deadline keeps it in that class.
 * Linux 6.18.15 lends it no budget, AND NEVER RUNS IT AGAIN. Linux 7.2 has mended that.
 */
#include "repro.h"

int main(void)
{
	struct actor *owner = start(0), *waiter = start(0);
	static futex_t lock;

	set_deadline(owner, 50 * MS, 500 * MS);
	set_deadline(waiter, 400 * MS, 4 * SECOND);
	take(owner, &lock);
	wait_on(waiter, &lock);
	set_priority(owner, 0);
	release(owner, &lock);
	return verdict("The owner", owner, 0);
}
