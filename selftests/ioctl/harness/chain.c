// SPDX-License-Identifier: GPL-2.0
#include "chain.h"

struct chain new_chain(int length, int priority, struct lock *(*make_lock)(int index))
{
	struct chain chain = {
		.length = length,
		.actors = calloc(length, sizeof(*chain.actors)),
		.locks = calloc(length, sizeof(*chain.locks)),
	};

	if (!chain.actors || !chain.locks)
		fail("out of memory");
	for (int i = 0; i < length; i++) {
		chain.tail = chain.locks[i] = make_lock ? make_lock(i) : new_lock();
		chain.actors[i] = new_actor(priority);
		does(chain.actors[i], chain.tail->take, chain.tail, 0);
	}
	/* From the tail, so that no wait has more than one lock to search. */
	for (int i = length - 1; i > 0; i--)
		blocks(chain.actors[i], chain.locks[i - 1]->wait, chain.locks[i - 1]);
	return chain;
}

void unwind_chain(const struct chain *chain)
{
	for (int i = 0; i < chain->length; i++) {
		if (i) {
			returns(chain->actors[i], 0);
			does(chain->actors[i], RTM_IOC_UNLOCK, chain->locks[i - 1], 0);
		}
		does(chain->actors[i], RTM_IOC_UNLOCK, chain->locks[i], 0);
	}
}
