// SPDX-License-Identifier: GPL-2.0
#include "calls.h"
#include "conditions.h"
#include "system.h"

static int wait_in_the_library(struct actor *self)
{
	return library_wait(self->lock, self->mutex, self->has_timeout ? &self->timeout : NULL);
}

void starts_waiting(struct actor *actor, struct lock *cond, struct lock *mutex,
		    const struct rtm_timeout *timeout)
{
	actor->mutex = mutex;
	actor->has_timeout = timeout;
	if (timeout)
		actor->timeout = *timeout;
	start_job(actor, wait_in_the_library, cond);
}

void waits_on(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	does(actor, RTM_IOC_LOCK, mutex, 0);
	starts_waiting(actor, cond, mutex, NULL);
	still_waits(actor);
}

void waits_on_until(struct actor *actor, struct lock *cond, struct lock *mutex,
		    struct rtm_timeout timeout)
{
	does(actor, RTM_IOC_LOCK, mutex, 0);
	starts_waiting(actor, cond, mutex, &timeout);
	still_waits(actor);
}

void waits_raw_on(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	does(actor, RTM_IOC_LOCK, mutex, 0);
	starts_call(actor, RTM_CALL_WAIT, cond, mutex, NULL);
	still_waits(actor);
}

void wakes(struct actor *actor, struct lock *mutex)
{
	returns(actor, 0);
	does(actor, RTM_IOC_UNLOCK, mutex, 0);
}

void pauses_on(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	waits_raw_on(actor, cond, mutex);
	send_signal(actor, SIGNAL_INTERRUPT);
	returns(actor, RTM_WAIT_UNLOCKED | RTM_WAIT_PAUSED);
}

void starts_resuming(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	starts_call(actor, RTM_CALL_WAIT_RESUME, cond, mutex, NULL);
}

void resumes(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	starts_resuming(actor, cond, mutex);
	still_waits(actor);
}

static int notify_in_the_library(struct actor *self)
{
	return library_notify(self->lock, self->command);
}

void starts_notifying(struct actor *actor, unsigned int call, struct lock *cond)
{
	actor->command = call;
	start_job(actor, notify_in_the_library, cond);
}

void notifies(struct actor *actor, unsigned int call, struct lock *cond)
{
	starts_notifying(actor, call, cond);
	returns(actor, 0);
}

void needs_no_call(struct lock *cond)
{
	long long calls = counter("call");

	check_equal("the condition's word", cond->words->word, 0);
	check_equal("a signal", library_notify(cond, RTM_CALL_SIGNAL), 0);
	check_equal("a broadcast", library_notify(cond, RTM_CALL_BROADCAST), 0);
	check_equal("the number of calls", counter("call") - calls, 0);
}
