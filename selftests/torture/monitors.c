// SPDX-License-Identifier: GPL-2.0
/*
 * Producers and consumers on condition variables, and the accounts that show a lost signal.
 *
 * A waiter with no deadline is patient: only a signal ends its wait. While fewer returns are owed
 * than there are patient waiters, a signal makes one more due, whoever gets it. Once all of them
 * are owed, nobody signals, so that no later signal can make up for a lost one. That shows as a
 * queue too long for what is owed, or else as a worker that never comes to rest.
 */
#include "torture.h"

#define WAITS_FOR_AN_ITEM	3

/* The controller never uses these, so each process starts with fresh ones. */
static struct memory_lock private_mutex;
static rtm_cond_t private_cond = RTM_COND_INITIALIZER;

struct monitor *monitor_in(int process, int index)
{
	return &arena->monitor[index < MONITORS - 1 ? index : index + process];
}

void create_monitors(void)
{
	arena->monitor[0] = (struct monitor){ &arena->monitor_mutex[0], &arena->near_cond, SHARED_WAKES };
	arena->monitor[1] = (struct monitor){ &arena->monitor_mutex[1], &arena->distant_cond, DISTANT_WAKES };
	for (int index = 0; index < MONITORS - 1; index++) {
		must(memory_lock_init(arena->monitor[index].mutex, 0), "a new lock");
		must(-rtm_cond_init(arena->monitor[index].cond), "a new condition");
	}
}

void renew_private_monitor(int process)
{
	*monitor_in(process, MONITORS - 1) = (struct monitor){ &private_mutex, &private_cond, PRIVATE_WAKES };
}

void forget_visitors(unsigned int visitors)
{
	for (int index = 0; index < ALL_MONITORS; index++) {
		struct monitor *monitor = &arena->monitor[index];

		if (!(monitor->visitors & visitors))
			continue;
		arena->count[KILLED_WAITERS] += __builtin_popcount(monitor->sleepers & visitors);
		monitor->sleepers &= ~visitors;
		monitor->patient &= ~visitors;
		monitor->senders &= ~visitors;
		monitor->deaths++;
		monitor->visitors &= ~visitors;
	}
}

static int number_of(const struct monitor *monitor)
{
	return monitor - arena->monitor;
}

/* The result is that of a call which should have taken the mutex. */
static void come_in(struct monitor *monitor, unsigned int visitor, int result)
{
	unsigned int other = atomic_exchange(&monitor->inside, visitor), deaths = monitor->deaths;

	if (result == EOWNERDEAD)
		result = rtm_mutex_consistent(&monitor->mutex->mutex);
	else if (other)
		report(LOST_MUTEX, "monitor %d has visitors %#x inside", number_of(monitor), other | visitor);
	if (result)
		report(result == EPERM ? LOST_MUTEX : OTHER_VIOLATION, "entering monitor %d: %s",
		       number_of(monitor), strerror(result));
	if (monitor->deaths_forgiven != deaths) {
		monitor->owed = 0;
		monitor->deaths_forgiven = deaths;
	}
}

static void go_out(struct monitor *monitor, unsigned int visitor)
{
	if (atomic_exchange(&monitor->inside, 0) != visitor)
		report(LOST_MUTEX, "somebody came into monitor %d under its holder", number_of(monitor));
}

static void unlock(struct monitor *monitor, unsigned int visitor)
{
	go_out(monitor, visitor);
	if (rtm_mutex_unlock(&monitor->mutex->mutex))
		report(LOST_MUTEX, "a visitor of monitor %d did not have its mutex", number_of(monitor));
}

bool enter_monitor(struct monitor *monitor, unsigned int visitor)
{
	int result;

	monitor->visitors |= visitor;
	result = rtm_mutex_lock(&monitor->mutex->mutex);
	if (result == EDEADLK) {
		arena->count[DEADLOCKS]++;
		monitor->visitors &= ~visitor;
		return false;
	}
	come_in(monitor, visitor, result);
	return true;
}

static void leave_monitor(struct monitor *monitor, unsigned int visitor)
{
	unlock(monitor, visitor);
	monitor->visitors &= ~visitor;
}

/* Under the mutex, and with no signal under way, a sleeper that is owed is no longer queued. */
static void audit(struct monitor *monitor)
{
	unsigned int revivals = arena->revivals, sleepers = __builtin_popcount(monitor->sleepers);
	struct rtm_state state = {};

	if (monitor->senders)
		return;
	must(rtm_prctl(RTM_CALL_STATE | RTM_CALL_ON_COND, monitor->cond, &state), "RTM_CALL_STATE");
	if (arena->doomed || revivals != arena->revivals || monitor->deaths != monitor->deaths_forgiven)
		return;
	if (state.waiters + monitor->owed > sleepers)
		report(LOST_SIGNAL, "monitor %d has %u sleepers, of which %u were signalled and %u are queued",
		       number_of(monitor), sleepers, monitor->owed, state.waiters);
	arena->count[AUDITS] += monitor->owed > 0;
}

static void notify(struct monitor *monitor, unsigned int visitor, bool all, uint64_t *random)
{
	int result = 0;

	if (all)
		result = rtm_cond_broadcast(monitor->cond);
	else if (arena->fault != NO_SIGNAL || !one_in(random, 4))
		result = rtm_cond_signal(monitor->cond);
	if (result)
		report(OTHER_VIOLATION, "signalling monitor %d: %s", number_of(monitor), strerror(result));
	monitor->senders &= ~visitor;
	arena->count[all ? BROADCASTS : SIGNALS] += !!monitor->sleepers;
}

void produce(struct monitor *monitor, unsigned int visitor, uint64_t *random)
{
	unsigned int patient = __builtin_popcount(monitor->patient);
	bool all = !monitor->owed && one_in(random, 3), late = one_in(random, 2);

	if (patient && monitor->owed >= patient) {
		audit(monitor);
		leave_monitor(monitor, visitor);
		return;
	}
	/* A stock would keep consumers from waiting. */
	if (monitor->items < (unsigned int)__builtin_popcount(monitor->sleepers))
		monitor->items++;
	monitor->owed = all ? patient : monitor->owed + !!patient;
	monitor->notices++;
	monitor->senders |= visitor;

	if (late) {
		arena->count[LATE_NOTICES] += !!monitor->sleepers;
		unlock(monitor, visitor);
		notify(monitor, visitor, all, random);
		monitor->visitors &= ~visitor;
	} else {
		notify(monitor, visitor, all, random);
		if (one_in(random, 2))
			audit(monitor);
		leave_monitor(monitor, visitor);
	}
}

static int wait_timed(struct monitor *monitor, uint64_t *random)
{
	struct rtm_timeout timeout = random_timeout(random);
	struct timespec deadline = { timeout.deadline_ns / NS_PER_S, timeout.deadline_ns % NS_PER_S };
	int result = rtm_cond_clockwait(monitor->cond, &monitor->mutex->mutex, timeout.clockid, &deadline);

	if (result == ETIMEDOUT && now_ns(timeout.clockid) < timeout.deadline_ns)
		report(OTHER_VIOLATION, "a wait in monitor %d timed out early", number_of(monitor));
	return result;
}

static uint32_t holder_of(const struct monitor *monitor)
{
	return monitor->mutex->words.word & RTM_WORD_HANDLE;
}

/* The accounts need the mutex, and a thread that holds nothing closes no cycle. */
static int back_off_and_relock(struct monitor *monitor, struct worker *self)
{
	if (!self->holds)
		report(OTHER_VIOLATION, "monitor %d refused a waiter that holds nothing", number_of(monitor));
	release_all(self);
	return rtm_mutex_lock(&monitor->mutex->mutex);
}

/* Returns whether it was signalled, for all that it can tell. */
static bool wait_once(struct monitor *monitor, struct worker *self)
{
	unsigned int visitor = bit_of(self), notices = monitor->notices;
	bool is_patient = one_in(&self->random, 2), was_quiet = !monitor->senders, timed_out;
	uint32_t handle = holder_of(monitor);
	int result;

	arena->count[NESTED_WAITS] += self->holds > 0;
	arena->count[DEADLINE_WAITS] += is_deadline_task(self);
	monitor->sleepers |= visitor;
	monitor->patient |= is_patient ? visitor : 0;
	go_out(monitor, visitor);
	result = is_patient ? rtm_cond_wait(monitor->cond, &monitor->mutex->mutex) :
			      wait_timed(monitor, &self->random);
	if (arena->fault == NO_RELOCK)
		rtm_mutex_unlock(&monitor->mutex->mutex);
	if ((holder_of(monitor) == handle) == (result == EDEADLK))
		report(LOST_MUTEX, "a wait in monitor %d gave %d, %s its mutex", number_of(monitor), result,
		       result == EDEADLK ? "with" : "without");

	timed_out = result == ETIMEDOUT && !is_patient;
	come_in(monitor, visitor, result == EDEADLK ? back_off_and_relock(monitor, self) :
				  timed_out ? 0 : result);
	monitor->sleepers &= ~visitor;
	monitor->patient &= ~visitor;
	if (!timed_out && monitor->owed)
		monitor->owed--;
	if ((!result || is_patient) && was_quiet && notices == monitor->notices)
		report(OTHER_VIOLATION, "a wait in monitor %d ended with no signal", number_of(monitor));
	arena->count[timed_out ? WAIT_TIMEOUTS : result == EDEADLK ? WAIT_DEADLOCKS :
		     result ? WAIT_DEAD_OWNERS : monitor->wakes]++;
	return !timed_out;
}

void consume(struct monitor *monitor, struct worker *self)
{
	for (int left = WAITS_FOR_AN_ITEM; left && !monitor->items && wait_once(monitor, self); left--)
		;
	if (monitor->items)
		monitor->items--;
	leave_monitor(monitor, bit_of(self));
}

void serve_patient_waiters(int process, uint64_t *random)
{
	unsigned int visitor = bit_of_first_thread(process);

	for (int index = 0; index < MONITORS; index++) {
		struct monitor *monitor = monitor_in(process, index);

		if (!monitor->patient)
			continue;
		/* Once the controller has seen no worker and no visitor, nobody may touch the mutex. */
		monitor->visitors |= visitor;
		if (!monitor->patient)
			monitor->visitors &= ~visitor;
		else if (enter_monitor(monitor, visitor))
			produce(monitor, visitor, random);
		else
			report(OTHER_VIOLATION, "monitor %d refused a thread that holds nothing", index);
	}
}
