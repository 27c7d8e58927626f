// SPDX-License-Identifier: GPL-2.0
/* Bytes of stack and of heap. */
#include <linux/sched/task_stack.h>
#include <linux/slab.h>
#include <trace/events/kmem.h>

#include "bench.h"

#define PAINT 0x5a17c0de5a17c0deUL

/* Paints the unused stack, waits, and finds the lowest word that changed. */
static void take_on_painted_stack(struct actor *actor)
{
	unsigned long *top = (unsigned long *)current_stack_pointer;
	unsigned long *bottom = end_of_stack(current) + 1, *word;

	for (word = bottom; word < top; word++)
		WRITE_ONCE(*word, PAINT);
	take_wanted(actor);
	for (word = bottom; word < top && READ_ONCE(*word) == PAINT; word++)
		;
	actor->figure = (top - word) * sizeof(*word);
}

s64 stack_of_wait(struct cast *cast)
{
	s64 result;

	cast->waiter->part = take_on_painted_stack;
	result = wait_and_withdraw(cast);
	return result < 0 ? result : cast->waiter->figure;
}

struct tally {
	struct task_struct *conductor;
	size_t bytes;
};

static void count(struct tally *tally, size_t bytes)
{
	if (in_task() && (current == tally->conductor || is_actor(current)))
		tally->bytes += bytes;
}

static void on_kmalloc(void *tally, unsigned long site, const void *object, size_t asked,
		       size_t given, gfp_t flags, int node)
{
	count(tally, given);
}

static void on_cache_alloc(void *tally, unsigned long site, const void *object,
			   struct kmem_cache *cache, gfp_t flags, int node)
{
	count(tally, kmem_cache_size(cache));
}

/* The slab bytes that the conductor and the actors are given during the operation. */
static s64 bytes_allocated(struct cast *cast, s64 (*operation)(struct cast *cast))
{
	struct tally tally = { .conductor = current };
	s64 result = register_trace_kmalloc(on_kmalloc, &tally);
	size_t bytes = 0;

	if (result)
		return result;
	result = register_trace_kmem_cache_alloc(on_cache_alloc, &tally);
	if (!result) {
		WRITE_ONCE(tally.bytes, 0);
		result = operation(cast);
		bytes = READ_ONCE(tally.bytes);
		unregister_trace_kmem_cache_alloc(on_cache_alloc, &tally);
	}
	unregister_trace_kmalloc(on_kmalloc, &tally);
	tracepoint_synchronize_unregister();
	return result < 0 ? result : bytes;
}

s64 bytes_of_mutex(struct cast *cast)
{
	return cast->side->mutex_bytes;
}

static s64 create_lock(struct cast *cast)
{
	return stage_lock(cast);
}

/* The lock, and what it allocates as it is made. The harness's own box is left out. */
s64 bytes_of_rwlock(struct cast *cast)
{
	s64 bytes = bytes_allocated(cast, create_lock);

	return bytes < 0 ? bytes : cast->side->rwlock_bytes + bytes - ksize(cast->locks[0]);
}

static s64 cue_joiners(struct cast *cast)
{
	for (int i = cast->nr_holders; i < cast->nr_actors; i++) {
		cue(&cast->actors[i]);
		if (cast->actors[i].result)
			return cast->actors[i].result;
	}
	return 0;
}

/* What size readers allocate as they join a lock that one reads already. */
s64 bytes_of_readers(struct cast *cast)
{
	void *lock = add_lock(cast);

	if (!add_holder(cast, lock, BY_READ))
		return -ENOMEM;
	for (int i = 0; i < cast->size; i++) {
		struct actor *actor = add_actor(cast, PRIO_LOW, cast->cpu);

		if (!actor)
			return -ENOMEM;
		actor->held = lock;
		actor->holds_by = BY_READ;
	}
	return bytes_allocated(cast, cue_joiners);
}

static s64 use_mutex(struct cast *cast)
{
	s64 result = time_mutex_pairs(cast);

	return result < 0 ? result : time_handover_round(cast);
}

/* size uncontended pairs and size hand-overs, the first ever of each among them. */
s64 bytes_allocated_by_mutex(struct cast *cast)
{
	return bytes_allocated(cast, use_mutex);
}
