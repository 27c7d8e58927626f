/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RTM_CHAIN_H
#define RTM_CHAIN_H

#include "steps.h"

/* actors[i] holds locks[i], and waits for locks[i - 1]. So a boost ends at actors[0]. */
struct chain {
	int length;
	struct actor **actors;
	struct lock **locks;
	struct lock *tail;	/* the last lock */
};

/* make_lock() gets each lock's index; if it is null, they come from new_lock(). */
struct chain new_chain(int length, int priority, struct lock *(*make_lock)(int index));
/* Every actor in turn gets the lock it waits for, and releases all that it holds. */
void unwind_chain(const struct chain *chain);

#endif /* RTM_CHAIN_H */
