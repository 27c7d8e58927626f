// SPDX-License-Identifier: GPL-2.0
/* Counts the steps that reach each shape worth testing, to show what a clean run is worth. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "coverage.h"

/*
 * From these lengths on, a run must reach the shapes from the first to before the end. 200 seeds did, or
 * 20 from 100,000 steps on. Among futexes, a smaller part of the steps is on locks in memory.
 */
static const struct demand {
	enum lock_mode mode;
	uint64_t steps;
	enum shape first, end;
} demands[] = {
	{ MEMORY, 3000, TAKEN_UNCLAIMED, STATE_ASKED },
	{ MEMORY, 10000, STATE_ASKED, SIGNAL_TO_BOOSTED },
	{ MEMORY, 100000, SIGNAL_TO_BOOSTED, WRITER_LEFT_HOLD },
	{ ANONYMOUS, 5000, WRITER_LEFT_HOLD, ANONYMOUS_LIMIT },
	{ ANONYMOUS, 50000, ANONYMOUS_LIMIT, MIXED_CHAIN },
	{ ALL_KINDS, 3000, TAKEN_UNCLAIMED, WAIT_HANDED_OVER },
	{ ALL_KINDS, 10000, WAIT_HANDED_OVER, STATE_ASKED },
	{ ALL_KINDS, 30000, STATE_ASKED, SIGNAL_TO_BOOSTED },
	{ ALL_KINDS, 300000, SIGNAL_TO_BOOSTED, MIXED_CHAIN },
};

static const char *const names[SHAPES] = {
	[HANDOVER] = "hand-overs",
	[HANDOVER_AMONG_EQUALS] = "hand-overs past a waiter of equal priority",
	[TIMED_OUT] = "waits that timed out",
	[INTERRUPTED] = "waits interrupted",
	[RESTARTED] = "waits restarted",
	[CYCLE_REFUSED] = "cycles refused",
	[LONG_CYCLE_REFUSED] = "cycles refused on a chain of 4 or more locks",
	[OWNER_DIED] = "acquisitions with EOWNERDEAD",
	[WAITER_MOVED] = "priority changes of a waiter",
	[CHAIN_OF_4] = "priority changes at the head of a chain of 4 or more locks",
	[CHAIN_OF_8] = "priority changes at the head of a chain of 8 or more locks",
	[INHERITED_DONOR] = "new owners lowered beneath a waiter they inherited",
	[REKEYED_DONOR] = "owners that fell to a waiter raised behind the first",
	[SECOND_DONOR] = "blocked owners that fell to a donor on another lock, and passed it on",
	[FOUR_READERS_BOOSTED] = "boosts of 4 or more readers at once",
	[EIGHT_READERS] = "steps with 8 or more readers on a lock",
	[READERS_BLOCKED] = "waits behind 2 or more readers that wait themselves",
	[KEPT_OUT_BY_LIMIT] = "readers kept out by the limit",
	[READERS_ADMITTED_TOGETHER] = "admissions of 2 or more readers together",
	[ADMITTED_WITHOUT_RELEASE] = "readers admitted with no release",
	[DOWNGRADED] = "downgrades",
	[READER_DIED] = "deaths of a reader",
	[OPEN_OUTCOME] = "steps that could go more than one way",
	[TAKEN_UNCLAIMED] = "acquisitions that the words alone could record",
	[HOLDER_ADOPTED] = "waits that boosted a holder known only to the words",
	[GIVEN_BACK] = "held locks that went back to their words",
	[STATE_NOT_ASKED] = "steps after which locks in memory were not asked their state",
	[WAIT_HANDED_OVER] = "waits on a condition that handed the mutex to a waiter",
	[SIGNALLED] = "signals and broadcasts that moved a waiter",
	[RETURNED_SIGNALLED] = "waits on a condition that returned signalled",
	[STATE_ASKED] = "steps after which locks in memory were asked their state",
	[PRIVATE_MUTEX_HANDOVER] = "hand-overs of a mutex in private memory",
	[SHARED_MUTEX_HANDOVER] = "hand-overs of a mutex in shared memory",
	[PRIVATE_RWLOCK_HANDOVER] = "hand-overs of a read/write lock in private memory",
	[SHARED_RWLOCK_HANDOVER] = "hand-overs of a read/write lock in shared memory",
	[NORMAL_HANDOVER] = "hand-overs in memory to a normal task",
	[READERS_ADOPTED] = "waits behind 2 or more readers known only to the words",
	[SLOTS_OVERFLOWED] = "steps to more than 8 read holds in memory",
	[SLOTS_SUFFICE_AGAIN] = "steps back from more read holds than slots, with nobody waiting",
	[MEMORY_LIMIT] = "readers kept out by the limit of a lock in memory",
	[MEMORY_DOWNGRADED] = "downgrades in memory",
	[MEMORY_TIMED_OUT] = "waits in memory that timed out",
	[MEMORY_INTERRUPTED] = "waits in memory interrupted",
	[MEMORY_RESTARTED] = "waits that the library took up again after a signal",
	[MEMORY_CYCLE_REFUSED] = "cycles that a lock in memory refused",
	[CLAIMED_HOLDER_DIED] = "deaths of a holder of a lock in memory that the module had",
	[DEAD_HOLDER_FOUND] = "dead holders in memory that the next to lock had to find",
	[MEMORY_AND_DEVICE_CHAIN] = "priority changes that went through both memory and the device",
	[PRIVATE_SIGNAL] = "signals to a waiter on a private condition",
	[SHARED_SIGNAL] = "signals to a waiter on a shared condition",
	[SIGNAL_WITH_MUTEX] = "signals by the holder of the waiter's mutex",
	[SIGNAL_MUTEX_FREE] = "signals with the waiter's mutex free",
	[SIGNAL_MUTEX_HELD] = "signals with the waiter's mutex held by a third thread",
	[SIGNAL_BY_PRIORITY] = "signals that passed over an earlier, lower waiter",
	[SIGNAL_AMONG_EQUALS] = "signals that passed over a later, equal waiter",
	[SIGNAL_BOOSTED_HOLDER] = "signals and broadcasts that boosted the mutex's holder",
	[BROADCAST_WITH_MUTEX] = "broadcasts to 2 or more waiters, by the holder of their mutex",
	[BROADCAST_WITHOUT_MUTEX] = "broadcasts to 2 or more waiters, by another thread",
	[COND_TIMED_OUT] = "waits on a condition that timed out",
	[TIMED_OUT_AND_QUEUED] = "waits on a condition that timed out, and then had to wait for the mutex",
	[DEADLINE_VOID] = "deadlines that came after a signal, while the waiter still waited for the mutex",
	[COND_INTERRUPTED] = "POSIX signals to a waiter on a condition",
	[RETURN_INTERRUPTED] = "POSIX signals to a waiter that had gone on to its mutex",
	[PAUSE_RESUMED] = "paused waiters that went back to the queue",
	[PAUSE_ENDED] = "paused waits that a signal or a broadcast ended",
	[COND_WAITER_SET] = "priority changes of a waiter on a condition, by its policy",
	[COND_WAITER_BOOSTED] = "boosts of a waiter on a condition",
	[WAIT_OWNER_DIED] = "waits on a condition that returned EOWNERDEAD",
	[UNLOCKED_FOR_OTHER] = "unlocks of another thread's exclusive hold",
	[UNLOCK_OTHER_HANDED_OVER] = "unlocks of another thread's hold that handed the lock over",
	[SIGNAL_CLOSED_CYCLE] = "cycles that a signal or a broadcast closed",
	[COND_WAITER_DIED] = "deaths of a paused waiter",
	[WAIT_REFUSED] = "waits on a condition by a thread that lacked the mutex",
	[UNLOCKED_FOR_READER] = "unlocks of another thread's read hold",
	[UNLOCK_OTHER_DEBOOSTED] = "unlocks that took the boost from a blocked holder",
	[PASSER_KEPT_OUT] = "readers that a real-time writer kept from passing",
	[SIGNAL_TO_BOOSTED] = "signals that chose a waiter for its boost",
	[SIGNAL_DOWN_CHAIN] = "signals and broadcasts whose boost went on through a blocked holder",
	[BROADCAST_TO_MUTEXES] = "broadcasts to waiters with different mutexes",
	[RELOCK_CLOSED_CYCLE] = "cycles that a waiter closed after a timeout or a pause",
	[SIGNALLED_HOLDER_DIED] = "deaths of a holder that a signalled waiter was waiting for",
	[READER_PASSED] = "readers that came and passed a normal writer",
	[QUEUED_READER_PASSED] = "queued readers that passed a normal writer",
	[PASSED_OWN_CYCLE] = "readers that passed a real-time writer in place of closing a cycle",
	[PASSED_OTHERS_CYCLE] = "readers that passed a real-time writer when another's wait closed a cycle",
	[WRITER_LEFT_HOLD] = "deaths of a stalled lock's writer that only the words knew",
	[AWAITED_WRITER_LEFT_HOLD] = "deaths of a stalled lock's writer that was waited for",
	[READER_LEFT_HOLD] = "deaths of a stalled lock's reader that only the words knew",
	[AWAITED_READER_LEFT_HOLD] = "deaths of a stalled lock's reader that was waited for",
	[WAITED_FOR_ANONYMOUS] = "waits that began behind an anonymous hold",
	[ANONYMOUS_STATE_ASKED] = "steps after which a lock with an anonymous hold was asked its state",
	[ANONYMOUS_WRITE_ENDED] = "unlocks of an anonymous exclusive hold",
	[ANONYMOUS_READ_ENDED] = "unlocks of an anonymous read",
	[ANONYMOUS_HANDED_OVER] = "unlocks of an anonymous hold that handed the lock over",
	[ANONYMOUS_ENDED_FIRST] = "unlocks that chose an anonymous read over a thread's",
	[READS_MADE_ANONYMOUS] = "unlocks that made the reads of 2 or more threads anonymous",
	[WRITER_KEPT] = "unlocks for another thread that left a known writer alone",
	[ANONYMOUS_WRITER_NOT_KEPT] = "unlocks that would have left a known writer, and ended an anonymous one",
	[OVERFLOW_COUNTED] = "steps that changed the overflow of a stalled lock",
	[SEMAPHORE_MADE] = "mutexes that became a semaphore while they were waited for",
	[SEMAPHORE_NOT_BOOSTED] = "steps that left the taker of a semaphore beneath its waiter",
	[SEMAPHORE_UNLOCKED] = "unlocks of a semaphore by its taker, with a waiter",
	[SEMAPHORE_RELOCKED] = "relocks of a semaphore by its taker",
	[SEMAPHORE_WAITED_WITH] = "waits on a condition with a semaphore",
	[SEMAPHORE_TAKER_DIED] = "deaths of the taker of a semaphore",
	[TRY_PAST_WAITERS_REFUSED] = "tries past any waiter that were refused",
	[ANONYMOUS_LIMIT] = "readers kept out by the limit because of anonymous reads",
	[BOOSTED_BESIDE_ANONYMOUS] = "boosts of a reader beside an anonymous one",
	[SEARCH_ENDED] = "waits that would have closed a cycle but for a semaphore",
	[ANONYMOUS_OVERFLOW] = "steps that left an overflow with no reading thread and no waiter",
	[READERS_DEBOOSTED] = "readers that lost a boost as their reads became anonymous",
	[PASSED_BESIDE_ANONYMOUS] = "readers that passed a real-time writer because of an anonymous read",
	[STAYED_BESIDE_ANONYMOUS] = "queued readers that stayed out when a read became anonymous",
	[TRIED_PAST_WAITERS] = "tries that passed a real-time writer because they asked to",
	[MEMORY_AND_FUTEX_CHAIN] = "priority changes that went through both memory and a futex",
	[MIXED_CHAIN] = "priority changes that went through both a futex and a lock of ours",
	[MIXED_CYCLE_REFUSED] = "cycles through a futex that a lock of ours refused",
	[FUTEX_CYCLE_REFUSED] = "cycles through a lock of ours that a futex refused",
	[FUTEX_HOLDER_DIED] = "deaths of the holder of a futex that was waited for",
	[BOOST_KEPT] = "changes of our donors that had to keep a boost from a raised futex waiter",
	[NOT_JUDGED] = "steps that matched, but in which Linux's faults would have excused some thread",
};

static bool is_restart(const struct step *step, int error)
{
	return (step->action == INTERRUPT || step->action == RESTART) && error != EINTR;
}

/* The first waiters of the thread's locks that are all that keeps it at its priority. */
static thread_set donors(const struct model *model, int thread)
{
	const struct model_thread *owner = &model->thread[thread];
	thread_set found = 0;

	for (int lock = 0; owner->priority > owner->base && lock < model->cast->locks; lock++)
		if (model_holders(model, lock) & ONLY(thread))
			for_each_in(head, model_heads(model, lock))
				if (model->thread[head].priority == owner->priority)
					found |= ONLY(head);
	return found;
}

static thread_set fallen(const struct model *before, const struct model *after)
{
	thread_set found = 0;

	for (int thread = 0; thread < before->cast->threads; thread++)
		if (after->thread[thread].priority < before->thread[thread].priority)
			found |= ONLY(thread);
	return found;
}

/* The three shapes in which Linux's rt_mutex gets a priority wrong. */
static void note_falls(struct coverage *coverage, const struct model *before,
		       const struct step *step, const struct model *after)
{
	thread_set fell = fallen(before, after);
	int actor_lock = before->thread[step->thread].waits_for;

	if (fell & ONLY(step->thread) && step->action == SET_POLICY)
		coverage->count[INHERITED_DONOR] += !donors(before, step->thread) &&
						    donors(after, step->thread) & coverage->inherited;
	if (actor_lock == NONE)
		return;

	for_each_in(owner, fell & model_holders(before, actor_lock)) {
		thread_set now = donors(after, owner), same_lock = after->lock[actor_lock].queue;
		int next = after->thread[owner].waits_for;

		if (now & same_lock & coverage->rekeyed & ~ONLY(step->thread))
			coverage->count[REKEYED_DONOR]++;
		if (step->action == SET_POLICY && now & ~same_lock && next != NONE &&
		    fell & model_holders(after, next))
			coverage->count[SECOND_DONOR]++;
	}
}

static bool kept_out_by_limit(const struct model *before, const struct step *step,
			      const struct model *after, int lock)
{
	return after->lock[lock].queue & ~before->lock[lock].queue && step->read &&
	       (uint32_t)count_of(after->lock[lock].readers) == after->cast->max_readers[lock];
}

static void note_lock(struct coverage *coverage, const struct model *before,
		      const struct step *step, const struct model *after, int lock)
{
	thread_set queue = after->lock[lock].queue, readers = after->lock[lock].readers;
	thread_set admitted = before->lock[lock].queue & model_holders(after, lock);
	thread_set released = model_holders(before, lock) & ~model_holders(after, lock);
	thread_set joined = queue & ~before->lock[lock].queue, boosted = 0;
	unsigned long *count = coverage->count;

	if (admitted)
		coverage->inherited |= queue;
	for_each_in(winner, admitted) {
		count[HANDOVER]++;
		count[HANDOVER_AMONG_EQUALS] +=
			queue && after->thread[__builtin_ctz(model_heads(after, lock))].priority ==
				 before->thread[winner].priority;
	}
	for_each_in(waiter, queue & ~joined) {
		int rise = after->thread[waiter].priority - before->thread[waiter].priority;

		if (!rise)
			continue;
		count[WAITER_MOVED]++;
		if (rise > 0 && !(model_heads(after, lock) & ONLY(waiter)))
			coverage->rekeyed |= ONLY(waiter);
	}

	for_each_in(reader, readers)
		if (after->thread[reader].priority > before->thread[reader].priority)
			boosted |= ONLY(reader);
	if (count_of(readers) > coverage->most_readers)
		coverage->most_readers = count_of(readers);
	count[FOUR_READERS_BOOSTED] += count_of(boosted) >= 4;
	count[EIGHT_READERS] += count_of(readers) >= 8;
	count[READERS_BLOCKED] += joined && count_of(readers & model_waiting(after)) >= 2;
	count[KEPT_OUT_BY_LIMIT] += kept_out_by_limit(before, step, after, lock);
	count[READERS_ADMITTED_TOGETHER] += count_of(admitted) >= 2;
	count[ADMITTED_WITHOUT_RELEASE] += admitted && !released && step->action != DOWNGRADE;
	count[READER_DIED] += step->action == EXIT && released & before->lock[lock].readers;
}

/* Counts a chain only if the step's effect had to travel all of it. */
static void note_chain(struct coverage *coverage, const struct model *before,
		       const struct step *step, const struct model *after)
{
	const struct model *model = after->thread[step->thread].waits_for == NONE ? before : after;
	int lock = model->thread[step->thread].waits_for, depth = 0;

	while (lock != NONE) {
		int next = NONE;
		bool changed = false;

		for_each_in(holder, model_holders(model, lock)) {
			if (after->thread[holder].priority == before->thread[holder].priority)
				continue;
			changed = true;
			if (next == NONE)
				next = model->thread[holder].waits_for;
		}
		depth += changed;
		lock = next;
	}
	coverage->count[CHAIN_OF_4] += depth >= 4;
	coverage->count[CHAIN_OF_8] += depth >= 8;
	if (depth > coverage->deepest_chain)
		coverage->deepest_chain = depth;
}

/* The locks on the ways from this one to the thread. */
static lock_set locks_between(const struct model *model, int lock, int thread)
{
	lock_set found = ONLY(lock);

	if (!model_leads_to(model, lock, thread))
		return 0;
	for_each_in(holder, model_holders(model, lock))
		if (model->thread[holder].waits_for != NONE)
			found |= locks_between(model, model->thread[holder].waits_for, thread);
	return found;
}

/* The locks through which a holder's priority has changed. */
static lock_set carriers(const struct model *before, const struct model *after)
{
	lock_set found = 0;

	for (int lock = 0; lock < before->cast->locks; lock++)
		for_each_in(holder, model_holders(before, lock) & model_holders(after, lock))
			if (before->lock[lock].queue | after->lock[lock].queue &&
			    before->thread[holder].priority != after->thread[holder].priority)
				found |= ONLY(lock);
	return found;
}

static enum shape handover_in_memory(const struct cast *cast, int lock)
{
	if (cast->shared & ONLY(lock))
		return cast->max_readers[lock] ? SHARED_RWLOCK_HANDOVER : SHARED_MUTEX_HANDOVER;
	return cast->max_readers[lock] ? PRIVATE_RWLOCK_HANDOVER : PRIVATE_MUTEX_HANDOVER;
}

static void note_words(struct coverage *coverage, const struct model *before,
		       const struct step *step, const struct model *after, int lock)
{
	bool was_claimed = model_is_claimed(before, lock), is_claimed = model_is_claimed(after, lock);
	thread_set held = model_holders(before, lock), holders = model_holders(after, lock);
	bool first_wait = !was_claimed && after->lock[lock].queue;
	unsigned long *count = coverage->count;

	for_each_in(winner, before->lock[lock].queue & holders) {
		count[handover_in_memory(before->cast, lock)]++;
		count[NORMAL_HANDOVER] += !before->thread[winner].priority;
	}
	count[TAKEN_UNCLAIMED] += !was_claimed && !is_claimed && holders & ~held;
	count[HOLDER_ADOPTED] += first_wait && carriers(before, after) & ONLY(lock);
	count[READERS_ADOPTED] += first_wait && count_of(held) >= 2;
	count[GIVEN_BACK] += was_claimed && !is_claimed && holders;
	count[SLOTS_OVERFLOWED] += model_read_holds(before, lock) <= RTM_SLOTS &&
				   model_read_holds(after, lock) > RTM_SLOTS;
	count[SLOTS_SUFFICE_AGAIN] += was_claimed && !is_claimed && !before->lock[lock].queue;
	count[MEMORY_LIMIT] += kept_out_by_limit(before, step, after, lock);

	if (step->action == EXIT && held & ONLY(step->thread)) {
		count[CLAIMED_HOLDER_DIED] += was_claimed;
		coverage->unnoticed |= was_claimed ? 0 : ONLY(lock);
	} else if (names_lock(step) && step->lock == lock) {
		count[DEAD_HOLDER_FOUND] += coverage->unnoticed & ONLY(lock) && holders & ~held &&
					    (!step->read || after->lock[lock].owner_died);
		coverage->unnoticed &= ~ONLY(lock);
	} else if (holders & ~held) {
		coverage->unnoticed &= ~ONLY(lock);
	}
}

static void note_memory(struct coverage *coverage, const struct model *before,
			const struct step *step, const struct model *after, int error)
{
	const struct cast *cast = before->cast;
	lock_set carried = carriers(before, after), others = carried & ~cast->in_memory;
	int lock = model_lock_of(before, step);
	unsigned long *count = coverage->count;

	for_each_in(each, cast->in_memory)
		note_words(coverage, before, step, after, each);
	if (step->asks_state)
		coverage->unnoticed = 0;
	count[step->asks_state ? STATE_ASKED : STATE_NOT_ASKED]++;
	count[MEMORY_AND_DEVICE_CHAIN] += carried & cast->in_memory && others & ~cast->futexes;
	count[MEMORY_AND_FUTEX_CHAIN] += carried & cast->in_memory && others & cast->futexes;

	if (lock == NONE || !is_in_memory(cast, lock))
		return;
	count[MEMORY_DOWNGRADED] += step->action == DOWNGRADE && !error;
	count[MEMORY_TIMED_OUT] += error == ETIMEDOUT;
	count[MEMORY_INTERRUPTED] += error == EINTR;
	count[MEMORY_RESTARTED] += is_restart(step, error);
	count[MEMORY_CYCLE_REFUSED] += error == EDEADLK;
}

static void note_futexes(struct coverage *coverage, const struct model *before,
			 const struct step *step, const struct model *after, int error,
			 thread_set excusable)
{
	lock_set futexes = before->cast->futexes, carried = carriers(before, after);
	thread_set kept = 0, on_futexes = 0;
	unsigned long *count = coverage->count;

	if (error == EDEADLK) {
		lock_set cycle = locks_between(before, step->lock, step->thread);

		if (cycle & futexes && cycle & ~futexes)
			count[futexes & ONLY(step->lock) ? FUTEX_CYCLE_REFUSED : MIXED_CYCLE_REFUSED]++;
	}
	for_each_in(futex, futexes) {
		on_futexes |= after->lock[futex].queue;
		count[FUTEX_HOLDER_DIED] += step->action == EXIT && before->lock[futex].queue &&
					    before->lock[futex].writer == step->thread;
	}
	for (int lock = 0; lock < before->cast->locks; lock++) {
		thread_set was = before->lock[lock].queue ? model_holders(before, lock) : 0;
		thread_set is = after->lock[lock].queue ? model_holders(after, lock) : 0;

		if (!(futexes & ONLY(lock)))
			kept |= model_heads(before, lock) == model_heads(after, lock) ? was ^ is : was | is;
	}
	count[MIXED_CHAIN] += carried & futexes && carried & ~futexes;
	for_each_in(holder, kept & ~excusable)
		count[BOOST_KEPT] += !!(donors(after, holder) & on_futexes & coverage->rekeyed);
	count[NOT_JUDGED] += !!excusable;
}

void coverage_begin_episode(struct coverage *coverage)
{
	coverage->unnoticed = 0;
}

void coverage_note(struct coverage *coverage, const struct model *before, const struct step *step,
		   const struct outcome *seen, const struct verdict *verdict, thread_set excusable)
{
	const struct model *after = &verdict->next;
	/* How a wait on a condition ends has counts of its own. */
	bool on_cond = is_wait(step) || before->thread[step->thread].mutex != NONE;
	int error = on_cond ? 0 : seen->thread[step->thread].error;
	unsigned long *count = coverage->count;

	count[TIMED_OUT] += error == ETIMEDOUT;
	count[INTERRUPTED] += error == EINTR;
	count[RESTARTED] += !on_cond && is_restart(step, error);
	count[CYCLE_REFUSED] += error == EDEADLK;
	count[LONG_CYCLE_REFUSED] += error == EDEADLK && model_depth(before, step->lock) >= 4;
	count[DOWNGRADED] += step->action == DOWNGRADE && !error;
	count[OPEN_OUTCOME] += verdict->open;
	for (int thread = 0; thread < before->cast->threads; thread++)
		count[OWNER_DIED] += seen->thread[thread].error == EOWNERDEAD;

	note_falls(coverage, before, step, after);
	note_chain(coverage, before, step, after);
	note_futexes(coverage, before, step, after, error, excusable);
	if (before->cast->in_memory) {
		note_memory(coverage, before, step, after, error);
		coverage_note_conditions(count, before, step, seen, after);
	}
	if (before->cast->has_anonymous_holds)
		coverage_note_anonymous(count, before, step, seen, after);
	for (int lock = 0; lock < before->cast->locks; lock++)
		note_lock(coverage, before, step, after, lock);
	coverage->inherited &= model_waiting(after);
	coverage->rekeyed &= model_waiting(after);
}

void coverage_print(const struct coverage *coverage, enum lock_mode mode)
{
	static const enum shape first_out_of_reach[] = {
		[MUTEX_ONLY] = FOUR_READERS_BOOSTED,
		[MIXED] = TAKEN_UNCLAIMED,
		[MEMORY] = WRITER_LEFT_HOLD,
		[ANONYMOUS] = MIXED_CHAIN,
		[FUTEX] = FOUR_READERS_BOOSTED,
		[ALL_KINDS] = SHAPES,
	};
	int shapes = first_out_of_reach[mode];

	for (int shape = 0; shape < shapes; shape++)
		printf("# %8lu %s\n", coverage->count[shape], names[shape]);
	printf("# %8d locks in the longest chain that a change went down\n",
	       coverage->deepest_chain);
	if (shapes > FOUR_READERS_BOOSTED)
		printf("# %8d readers at most on one lock\n", coverage->most_readers);
}

static bool meets(const struct coverage *coverage, const struct demand *demand)
{
	bool is_met = true;

	for (enum shape shape = demand->first; shape < demand->end; shape++) {
		if (!coverage->count[shape]) {
			printf("# the run had no %s\n", names[shape]);
			is_met = false;
		}
	}
	return is_met;
}

bool coverage_suffices(const struct coverage *coverage, enum lock_mode mode, uint64_t steps)
{
	bool suffices = true, is_first = true;

	for (size_t tier = 0; tier < sizeof(demands) / sizeof(demands[0]); tier++) {
		const struct demand *demand = &demands[tier];

		if (demand->mode != mode)
			continue;
		if (steps >= demand->steps)
			suffices &= meets(coverage, demand);
		else if (is_first)
			printf("# coverage is required only of %" PRIu64 " steps or more\n", demand->steps);
		is_first = false;
	}
	return suffices;
}
