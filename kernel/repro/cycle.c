// SPDX-License-Identifier: GPL-2.0
/* Two tasks each ask for the other's futex. */
#include "repro.h"

int main(void)
{
	struct actor *a = start(10), *b = start(10);
	static futex_t l1, l2;

	take(a, &l1);
	take(b, &l2);
	wait_on(a, &l2);
	tell(b, futex_lock, &l1);
	await(b->phase == IDLE || is_blocked(b));
	if (b->phase != IDLE) {
		puts("B sleeps in the cycle");
		return 1;
	}
	printf("B gets %s\n", b->result ? strerrorname_np(b->result) : "the lock");
	return b->result != EDEADLK;
}
