/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a test file includes. harness/steps.h describes the steps; here they learn the caller's
 * line, so that a failure names it.
 */
#ifndef RTM_SELFTEST_H
#define RTM_SELFTEST_H

#include "harness/calls.h"
#include "harness/chain.h"
#include "harness/conditions.h"
#include "harness/steps.h"
#include "harness/system.h"
#include "harness/words.h"

#define expect(condition)	((condition) ? (void)0 : AT(fail("not so: %s", #condition)))
#define expect_eq(found, wanted) AT(check_equal(#found, found, wanted))
/* For a call that sets errno. */
#define must(call)		((call) >= 0 ? (void)0 : AT(fail("%s: %m", #call)))

#define eventually(condition)							\
	do {									\
		struct patience patience = {};					\
										\
		while (!(condition))						\
			if (!keep_waiting(&patience))				\
				AT(fail("never so: %s", #condition));		\
	} while (0)

/* Takes fields of struct rtm_state, as in state_is(lock, .readers = 2). The rest must be 0. */
#define state_is(lock, ...)	AT(await_state(lock, (struct rtm_state){ __VA_ARGS__ }))
#define is_free(lock)		state_is(lock, .flags = 0)

#define all_run_at(...)		AT(all_run_at(__VA_ARGS__))
#define blocks(...)		AT(blocks(__VA_ARGS__))
#define does(...)		AT(does(__VA_ARGS__))
#define does_raw(...)		AT(does_raw(__VA_ARGS__))
#define execs(...)		AT(execs(__VA_ARGS__))
#define exits(...)		AT(exits(__VA_ARGS__))
#define holds(...)		AT(holds(__VA_ARGS__))
#define is_as_new(...)		AT(is_as_new(__VA_ARGS__))
#define is_interrupted(...)	AT(is_interrupted(__VA_ARGS__))
#define is_killed(...)		AT(is_killed(__VA_ARGS__))
#define makes_call(...)		AT(makes_call(__VA_ARGS__))
#define masks_the_signal(...)	AT(masks_the_signal(__VA_ARGS__))
#define needs_no_call(...)	AT(needs_no_call(__VA_ARGS__))
#define new_chain(...)		AT(new_chain(__VA_ARGS__))
#define notifies(...)		AT(notifies(__VA_ARGS__))
#define passes_with_a_boost(...) AT(passes_with_a_boost(__VA_ARGS__))
#define pauses_on(...)		AT(pauses_on(__VA_ARGS__))
#define resumes(...)		AT(resumes(__VA_ARGS__))
#define returns(...)		AT(returns(__VA_ARGS__))
#define runs_at(...)		AT(runs_at(__VA_ARGS__))
#define set_deadline(...)	AT(set_deadline(__VA_ARGS__))
#define set_policy(...)		AT(set_policy(__VA_ARGS__))
#define set_priority(...)	AT(set_priority(__VA_ARGS__))
#define starts_resuming(...)	AT(starts_resuming(__VA_ARGS__))
#define still_waits(...)	AT(still_waits(__VA_ARGS__))
#define times_out(...)		AT(times_out(__VA_ARGS__))
#define unwind_chain(...)	AT(unwind_chain(__VA_ARGS__))
#define waits_on(...)		AT(waits_on(__VA_ARGS__))
#define waits_on_until(...)	AT(waits_on_until(__VA_ARGS__))
#define waits_raw_on(...)	AT(waits_raw_on(__VA_ARGS__))
#define wakes(...)		AT(wakes(__VA_ARGS__))

/* In the mode that the lock was made for. */
#define takes(actor, lock)		does(actor, (lock)->take, lock, 0)
#define waits(actor, lock)		blocks(actor, (lock)->wait, lock)
#define waits_timed(actor, lock)	blocks(actor, timed_form((lock)->wait), lock)
#define is_refused(actor, lock)		does(actor, (lock)->wait, lock, -EDEADLK)

#define reads(actor, lock)		does(actor, RTM_IOC_RDLOCK, lock, 0)
#define writes(actor, lock)		does(actor, RTM_IOC_LOCK, lock, 0)
#define waits_to_read(actor, lock)	blocks(actor, RTM_IOC_RDLOCK, lock)
#define waits_to_write(actor, lock)	blocks(actor, RTM_IOC_LOCK, lock)

/* What the next taker is told when a thread dies after takes(). */
#define news_of_death(lock)		((lock)->take == RTM_IOC_LOCK ? -EOWNERDEAD : 0)

#define gets_it(actor)			returns(actor, 0)
#define releases(actor, lock)		does(actor, RTM_IOC_UNLOCK, lock, 0)

#define signals(actor, cond)		notifies(actor, RTM_CALL_SIGNAL, cond)
#define broadcasts(actor, cond)		notifies(actor, RTM_CALL_BROADCAST, cond)
#define waits_timed_on(actor, cond, mutex) waits_on_until(actor, cond, mutex, in_an_hour())
#define nobody_waits_on(cond)		state_is(cond, .waiters = 0)

#endif /* RTM_SELFTEST_H */
