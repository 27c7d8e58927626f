// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: budget-race LOANS
 *
 * D, a deadline task, keeps starting and ending a loan to O, which waits for P. On another CPU, P
 * keeps changing the priority of its other waiter W, which has rt_mutex_setprio() look at O anew.
 * Needs two CPUs. THIS CAN HANG AN UNPATCHED KERNEL.
 */
#include "repro.h"

static struct actor *w;
static _Atomic long loans, changes;
static long wanted;

static int lend(futex_t *futex)
{
	for (; loans < wanted; loans++) {
		int64_t end = now(CLOCK_MONOTONIC) + 50 * US + rand() % (250 * US);
		int result = futex_lock_until(futex, &(struct timespec){ end / SECOND, end % SECOND });

		if (result != ETIMEDOUT)
			return -1;
	}
	return 0;
}

static int change(futex_t *unused)
{
	(void)unused;
	while (loans < wanted) {
		set_priority(w, 1 + ++changes % 2);
		/* RCU's thread needs this CPU too. */
		if (changes % 1000 == 0)
			usleep(2000);
	}
	return 0;
}

static void pin(struct actor *actor, int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	require(!sched_setaffinity(actor->tid, sizeof(set), &set));
}

int main(int argc, char **argv)
{
	struct actor *p = start(1), *o = start(0), *d = start(0);
	static futex_t l0, l1, l2;

	if (argc != 2 || (wanted = atol(argv[1])) <= 0)
		error(2, 0, "usage: budget-race LOANS");
	w = start(1);

	/* The lock of a shared runqueue would keep the two sides apart. */
	pin(p, 0);
	pin(o, 1);
	take(p, &l0);
	take(p, &l2);
	take(o, &l1);
	wait_on(o, &l0);
	wait_on(w, &l2);
	set_deadline(d, 8 * MS, 10 * MS);

	tell(p, change, NULL);
	await(changes);
	tell(d, lend, &l1);
	while (d->phase != IDLE)
		usleep(100000);
	require(!d->result && !finish(p));
	printf("after %ld loans and %ld changes, ", loans, changes);
	return verdict("P", p, priority(w));
}
