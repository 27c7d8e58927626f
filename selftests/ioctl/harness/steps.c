// SPDX-License-Identifier: GPL-2.0
#include <sys/wait.h>

#include "calls.h"
#include "steps.h"
#include "system.h"

#define LEAST_RUNTIME_NS	1024
#define HOUR_NS			(3600 * NS_PER_S)
#define STALL_PRIORITY		90

static bool is_timed(unsigned int command)
{
	return command == RTM_IOC_TIMEDLOCK || command == RTM_IOC_TIMEDRDLOCK;
}

static int obey(struct actor *self)
{
	const struct rtm_timeout *timeout = is_timed(self->command) ? &self->timeout : NULL;
	unsigned int interrupts = self->interrupts_handled;
	int result;

	if (!self->calls_raw || !self->lock->words)
		return lock_call_until(self->lock, self->command, timeout);
	/* The module restarts no call, so this does what SA_RESTART does for an ioctl. */
	do
		result = raw_call(self->lock, self->command, timeout);
	while (result == -EINTR && self->interrupts_handled == interrupts);
	return result;
}

static void give_command(struct actor *actor, unsigned int command, struct lock *lock,
			 struct rtm_timeout timeout, bool calls_raw)
{
	actor->command = command;
	actor->timeout = timeout;
	actor->calls_raw = calls_raw;
	start_job(actor, obey, lock);
}

struct rtm_timeout in_an_hour(void)
{
	return (struct rtm_timeout){
		.deadline_ns = now_ns(CLOCK_REALTIME) + HOUR_NS, .clockid = CLOCK_REALTIME,
	};
}

void starts_until(struct actor *actor, unsigned int command, struct lock *lock, clockid_t clock,
		  uint64_t deadline_ns)
{
	struct rtm_timeout timeout = { .deadline_ns = deadline_ns, .clockid = clock };

	give_command(actor, command, lock, timeout, traits & INTERRUPTS);
}

void starts(struct actor *actor, unsigned int command, struct lock *lock)
{
	give_command(actor, command, lock, in_an_hour(), false);
}

void returns(struct actor *actor, int result)
{
	check_equal("the result", result_of(actor), result);
}

void still_waits(struct actor *actor)
{
	if (!falls_asleep(actor))
		fail("thread %d should wait, but returned %d (%s)", actor->tid, actor->result,
		     strerror(-actor->result));
}

void does(struct actor *actor, unsigned int command, struct lock *lock, int result)
{
	starts(actor, command, lock);
	returns(actor, result);
}

void does_raw(struct actor *actor, unsigned int command, struct lock *lock, int result)
{
	give_command(actor, command, lock, in_an_hour(), true);
	returns(actor, result);
}

void blocks(struct actor *actor, unsigned int command, struct lock *lock)
{
	give_command(actor, command, lock, in_an_hour(), traits & INTERRUPTS);
	still_waits(actor);
}

static int call_the_module(struct actor *self)
{
	return module_call(self->lock, self->command, self->has_timeout ? &self->timeout : NULL,
			   self->mutex);
}

void starts_call(struct actor *actor, unsigned int call, struct lock *lock, struct lock *mutex,
		 const struct rtm_timeout *timeout)
{
	actor->command = call;
	actor->mutex = mutex;
	actor->has_timeout = timeout;
	if (timeout)
		actor->timeout = *timeout;
	start_job(actor, call_the_module, lock);
}

void makes_call(struct actor *actor, unsigned int call, struct lock *lock, int result)
{
	starts_call(actor, call, lock, NULL, NULL);
	returns(actor, result);
}

unsigned int try_form(unsigned int command)
{
	return command == RTM_IOC_RDLOCK ? RTM_IOC_TRYRDLOCK : RTM_IOC_TRYLOCK;
}

unsigned int timed_form(unsigned int command)
{
	return command == RTM_IOC_RDLOCK ? RTM_IOC_TIMEDRDLOCK : RTM_IOC_TIMEDLOCK;
}

void pass_every_deadline(void)
{
	set_wall_clock(now_ns(CLOCK_REALTIME) + HOUR_NS);
}

void times_out(struct actor *actor)
{
	int64_t offset = wall_clock_offset();

	still_waits(actor);
	pass_every_deadline();
	returns(actor, -ETIMEDOUT);
	restore_wall_clock(offset);
}

void is_interrupted(struct actor *actor)
{
	if (actor->lock->words && !actor->calls_raw)
		fail("the library returns no EINTR: give the test the trait INTERRUPTS");
	send_signal(actor, SIGNAL_INTERRUPT);
	returns(actor, -EINTR);
}

static int block_the_signal(struct actor *self __attribute__((unused)))
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGNAL_INTERRUPT);
	return -pthread_sigmask(SIG_BLOCK, &set, NULL);
}

void masks_the_signal(struct actor *actor)
{
	check_equal("pthread_sigmask", run_job(actor, block_the_signal, NULL), 0);
}

void exits(struct actor *actor)
{
	start_exit(actor);
	await_exit(actor);
}

void is_killed(struct actor *actor)
{
	send_signal(actor, SIGKILL);
	await_exit(actor);
}

void is_stopped(struct actor *actor)
{
	siginfo_t info;

	send_signal(actor, SIGSTOP);
	if (waitid(P_PID, actor->tid, &info, WSTOPPED))
		fail("waitid: %m");
}

void is_continued(struct actor *actor)
{
	send_signal(actor, SIGCONT);
}

static int exec_a_sleeper(struct actor *self __attribute__((unused)))
{
	return execl("/bin/sleep", "sleep", "1000", NULL);
}

void execs(struct actor *actor)
{
	struct patience patience = {};

	start_job(actor, exec_a_sleeper, NULL);
	while (strcmp(read_file(text("/proc/%d/comm", actor->pid)), "sleep\n"))
		if (!keep_waiting(&patience))
			fail("thread %d does not exec", actor->tid);
}

/*
 * Linux can lose track of the bandwidth of a task that leaves SCHED_DEADLINE in its sleep, and in
 * the end admits no more deadline tasks. So the reservation shrinks to next to nothing first.
 */
static void return_bandwidth(struct actor *actor)
{
	struct thread_policy policy;

	if (syscall(SYS_sched_getattr, actor->tid, &policy, sizeof(policy), 0))
		fail("sched_getattr: %m");
	if (policy.policy != SCHED_DEADLINE)
		return;
	policy.runtime_ns = LEAST_RUNTIME_NS;
	set_policy(actor, policy);
}

void set_priority(struct actor *actor, int priority)
{
	return_bandwidth(actor);
	check_equal("sched_setattr", thread_set_priority(actor->tid, priority), 0);
}

void set_policy(struct actor *actor, struct thread_policy policy)
{
	check_equal("sched_setattr", thread_set_policy(actor->tid, policy), 0);
}

void set_deadline(struct actor *actor, unsigned int deadline_ms)
{
	uint64_t deadline_ns = deadline_ms * NS_PER_MS;

	check_equal("sched_setattr", thread_set_deadline(actor->tid, deadline_ns / 10, deadline_ns), 0);
}

struct actor *new_deadline_actor(unsigned int deadline_ms)
{
	struct actor *actor = new_actor(NORMAL);

	set_deadline(actor, deadline_ms);
	return actor;
}

/* sched_getattr() of Linux 6.18 cannot tell. */
uint64_t absolute_deadline(struct actor *actor)
{
	return read_field(text("/proc/%d/sched", actor->tid), "dl.deadline");
}

static void reaches(struct actor *actor, int priority)
{
	struct patience patience = {};
	int found;

	while ((found = thread_effective_priority(actor->tid)) != priority)
		if (!keep_waiting(&patience))
			fail("thread %d runs at %d, not %d", actor->tid, found, priority);
}

void all_run_at(struct actor **actors, int count, int priority)
{
	for (int i = 0; i < count; i++)
		reaches(actors[i], priority);
	/* A second look, so that a value on its way to a wrong one does not pass. */
	pause_briefly(&(struct patience){});
	reaches(actors[0], priority);
}

void runs_at(struct actor *actor, int priority)
{
	all_run_at(&actor, 1, priority);
}

void holds(struct actor *actor, struct lock *lock, unsigned int waiters)
{
	struct rtm_state state = state_of(lock);

	if (state.flags & RTM_STATE_EXCLUSIVE) {
		check_equal("the owner", state.owner, actor->tid);
		check_equal("the number of readers", state.readers, 0);
	} else {
		check_equal("the number of readers", state.readers, 1);
		/* Entering again adds no reader only if the actor is the one. */
		if (is_done(actor)) {
			does(actor, RTM_IOC_TRYRDLOCK, lock, 0);
			check_equal("the number of readers", state_of(lock).readers, 1);
			does(actor, RTM_IOC_UNLOCK, lock, 0);
		}
	}
	check_equal("the number of waiters", state.waiters, waiters);
}

void passes_with_a_boost(struct actor *owner, struct actor *waiter, struct lock *lock)
{
	blocks(waiter, lock->wait, lock);
	runs_at(owner, 30);
	does(owner, RTM_IOC_UNLOCK, lock, 0);
	returns(waiter, 0);
	runs_at(owner, 10);
	does(waiter, RTM_IOC_UNLOCK, lock, 0);
}

static int spin(struct actor *self)
{
	while (!self->stop_spinning)
		;
	return 0;
}

void computes(struct actor *actor)
{
	actor->stop_spinning = false;
	start_job(actor, spin, NULL);
}

struct actor *start_hog(int cpu, int priority)
{
	struct actor *hog = new_actor(priority);
	struct patience patience = {};

	check_equal("sched_setaffinity", thread_pin(hog->tid, cpu), 0);
	computes(hog);
	while (hog->started != hog->posted)
		if (!keep_waiting(&patience))
			fail("the hog does not start");
	return hog;
}

void stop_hog(struct actor *hog)
{
	hog->stop_spinning = true;
	result_of(hog);
}

struct actor *stall(struct actor *actor)
{
	int cpu = nth_cpu(1);

	pin_everyone(nth_cpu(0));
	check_equal("sched_setaffinity", thread_pin(actor->tid, cpu), 0);
	return start_hog(cpu, STALL_PRIORITY);
}
