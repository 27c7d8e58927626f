// SPDX-License-Identifier: GPL-2.0
/* A task that was handed a lock is lowered below the waiter behind it. */
#include "repro.h"

int main(void)
{
	struct actor *o = start(10), *a = start(40), *b = start(30);
	static futex_t l;

	take(o, &l);
	wait_on(a, &l);
	wait_on(b, &l);
	release(o, &l);
	require(!finish(a));
	set_priority(a, 10);
	return verdict("A", a, 30);
}
