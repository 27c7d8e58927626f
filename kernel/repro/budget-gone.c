// SPDX-License-Identifier: GPL-2.0
/*
 * A deadline task gives up its wait and its policy while the end of the chain still runs on its
 * budget. THIS HANGS AN UNPATCHED KERNEL.
 */
#include "repro.h"

#define PERIOD (20 * MS)

static struct actor *first;

/* The kernel leaves the budget of a sleeping task alone, so the task must do this itself. */
static int resign(futex_t *unused)
{
	(void)unused;
	set_priority(first, 0);
	return 0;
}

/* Outlasts the period in which the kernel clears the budget, and needs it refilled after that. */
static int work(futex_t *unused)
{
	int64_t end = now(CLOCK_THREAD_CPUTIME_ID) + 5 * PERIOD;

	(void)unused;
	while (now(CLOCK_THREAD_CPUTIME_ID) < end)
		;
	return 0;
}

int main(void)
{
	struct actor *p = start(0), *o = start(0), *second = start(0);
	static futex_t l0, l1;

	first = start(0);
	take(p, &l0);
	take(o, &l1);
	wait_on(o, &l0);
	set_deadline(first, PERIOD / 2, PERIOD);
	wait_on(first, &l1);
	/* Keeps the chain at deadline priority, so that no walk gets past O. */
	set_deadline(second, 100 * MS, SECOND);
	wait_on(second, &l1);

	give_up(first);
	tell(first, resign, NULL);
	finish(first);
	tell(p, work, NULL);
	finish(p);
	return verdict("P", p, DEADLINE);
}
