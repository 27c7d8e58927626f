// SPDX-License-Identifier: GPL-2.0
/* The top donor of a blocked owner is lowered below another donor. */
#include "repro.h"

int main(void)
{
	struct actor *p = start(5), *o = start(5), *a = start(40), *c = start(20);
	static futex_t l0, l1, l2;

	take(p, &l0);
	take(o, &l1);
	take(o, &l2);
	wait_on(o, &l0);
	wait_on(a, &l1);
	wait_on(c, &l2);
	require(priority(p) == 40);
	set_priority(a, 10);
	return verdict("P", p, 20);
}
