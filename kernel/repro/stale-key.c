// SPDX-License-Identifier: GPL-2.0
/* A waiter is raised while it is second, and then becomes first. */
#include "repro.h"

int main(void)
{
	struct actor *o = start(5), *a = start(40), *b = start(10), *c = start(20);
	static futex_t l1, l2;

	take(o, &l1);
	take(o, &l2);
	wait_on(a, &l1);
	wait_on(b, &l1);
	wait_on(c, &l2);
	set_priority(b, 30);
	give_up(a);
	return verdict("O", o, 30);
}
