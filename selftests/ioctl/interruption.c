// SPDX-License-Identifier: GPL-2.0
/*
 * A signal ends a wait, and its boost, even if the waiter cannot run: it shares one CPU with the
 * holder, which has its priority and spins until it is told to stop.
 */
#include <sys/wait.h>

#include "selftest.h"

#define READERS	10

/* Returns the holder, which is at the far end of a chain. */
static struct actor *waits_behind_a_busy_holder(struct actor *waiter)
{
	struct chain chain = new_chain(3, 10, NULL);

	pin_everyone(nth_cpu(0));
	computes(chain.actors[0]);
	waits(waiter, chain.tail);
	runs_at(chain.actors[0], 30);
	return chain.actors[0];
}

/* Being reaped can take kernel threads, which the holder would starve. */
static void ends_with_its_boost(struct actor *process, struct actor *holder)
{
	runs_at(holder, 10);
	stop_hog(holder);
	await_exit(process);
}

TEST_EACH_LOCK(by_a_signal_to_the_thread, INTERRUPTS)
{
	struct actor *waiter = new_actor(30), *holder = waits_behind_a_busy_holder(waiter);

	is_interrupted(waiter);
	runs_at(holder, 10);
}

TEST_EACH_LOCK(by_a_signal_that_restarts_the_wait)
{
	struct actor *waiter = new_actor(30), *holder = waits_behind_a_busy_holder(waiter);

	send_signal(waiter, SIGNAL_RESTART);
	eventually(waiter->signals_handled == 1);
	still_waits(waiter);
	runs_at(holder, 30);
}

TEST(by_a_signal_while_many_readers_want_the_cpu, INTERRUPTS)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *writer, *readers[READERS];

	use_one_cpu();
	writer = new_actor(30);
	for (int i = 0; i < READERS; i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	for (int i = 0; i < READERS; i++)
		computes(readers[i]);
	waits_to_write(writer, lock);
	all_run_at(readers, READERS, 30);
	is_interrupted(writer);
	all_run_at(readers, READERS, 10);
}

/* The kernel offers a process's signal to the main thread first. */
TEST_EACH_LOCK(by_a_signal_to_the_process_only_if_it_lands_on_the_waiter, PROCESSES | INTERRUPTS)
{
	struct actor *leader = new_process(40), *waiter = new_thread_of(leader, 30);
	struct actor *holder = waits_behind_a_busy_holder(waiter);

	must(kill(leader->pid, SIGNAL_INTERRUPT));
	eventually(leader->signals_handled == 1);
	still_waits(waiter);
	runs_at(holder, 30);

	masks_the_signal(leader);
	must(kill(leader->pid, SIGNAL_INTERRUPT));
	returns(waiter, -EINTR);
	runs_at(holder, 10);
}

TEST_EACH_LOCK(by_sigkill, PROCESSES)
{
	for (int is_leader = 0; is_leader < 2; is_leader++) {
		struct actor *leader = new_process(30);
		struct actor *holder = waits_behind_a_busy_holder(is_leader ? leader : new_thread_of(leader, 30));

		must(kill(leader->pid, SIGKILL));
		ends_with_its_boost(leader, holder);
	}
}

static int exit_the_process(struct actor *self __attribute__((unused)))
{
	_exit(EXIT_SUCCESS);
}

static int exec_a_program(struct actor *self __attribute__((unused)))
{
	return execl("/bin/true", "true", NULL);
}

/* The kernel ends the other threads without generating a signal for them. */
static void end_by_a_sibling(job_fn *job)
{
	struct actor *leader = new_process(40);
	struct actor *holder = waits_behind_a_busy_holder(new_thread_of(leader, 30));

	start_job(leader, job, NULL);
	ends_with_its_boost(leader, holder);
}

TEST_EACH_LOCK(by_a_sibling_that_exits_the_process, PROCESSES)
{
	end_by_a_sibling(exit_the_process);
}

TEST_EACH_LOCK(by_a_sibling_that_calls_exec, PROCESSES)
{
	end_by_a_sibling(exec_a_program);
}

/* The main thread takes the signal, and then stops the others. */
TEST_EACH_LOCK(by_a_stop_of_the_process, PROCESSES)
{
	struct actor *leader = new_process(40), *waiter = new_thread_of(leader, 30);
	struct actor *holder = waits_behind_a_busy_holder(waiter);
	siginfo_t info;

	must(kill(leader->pid, SIGSTOP));
	runs_at(holder, 10);
	must(waitid(P_PID, leader->pid, &info, WSTOPPED));
	must(kill(leader->pid, SIGCONT));
	runs_at(holder, 30);
	still_waits(waiter);
}

TEST_EACH_LOCK(by_the_freezer, PROCESSES)
{
	struct actor *waiter = new_process(30), *holder;

	make_cgroup();
	join_cgroup(SCRATCH_CGROUP, waiter->pid);
	holder = waits_behind_a_busy_holder(waiter);
	write_file(SCRATCH_CGROUP "/cgroup.freeze", "1");
	runs_at(holder, 10);
	eventually(read_field(SCRATCH_CGROUP "/cgroup.events", "frozen"));
	write_file(SCRATCH_CGROUP "/cgroup.freeze", "0");
	runs_at(holder, 30);
	still_waits(waiter);
}

TEST_EACH_LOCK(takes_a_stalled_waiter_off_the_queue, INTERRUPTS)
{
	struct actor *owner = new_actor(10), *stalled = new_actor(30), *next = new_actor(20), *hog;
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(stalled, lock);
	waits(next, lock);
	hog = stall(stalled);
	send_signal(stalled, SIGNAL_INTERRUPT);
	runs_at(owner, 20);
	holds(owner, lock, 1);
	releases(owner, lock);
	gets_it(next);
	stop_hog(hog);
	returns(stalled, -EINTR);
}

/*
 * A stalled waiter is woken to take the lock, and a higher task retakes it first. So the waiter is
 * queued but awake, and the kernel has no wake-up to give it. Returns the holder.
 */
static struct actor *is_awake_in_the_queue(struct actor *waiter)
{
	struct actor *holder = new_actor(40);
	struct lock *lock = new_lock();

	takes(holder, lock);
	waits(waiter, lock);
	stall(waiter);
	releases(holder, lock);
	takes(holder, lock);
	set_priority(holder, 10);
	runs_at(holder, 30);
	return holder;
}

TEST_EACH_LOCK(of_a_waiter_that_is_awake_by_a_signal_to_the_thread, INTERRUPTS)
{
	struct actor *waiter = new_actor(30), *holder = is_awake_in_the_queue(waiter);

	send_signal(waiter, SIGNAL_INTERRUPT);
	runs_at(holder, 10);
}

TEST_EACH_LOCK(of_a_waiter_that_is_awake_by_a_signal_to_the_process, PROCESSES | INTERRUPTS)
{
	struct actor *leader = new_process(40), *waiter = new_thread_of(leader, 30), *holder;

	masks_the_signal(leader);
	holder = is_awake_in_the_queue(waiter);
	must(kill(leader->pid, SIGNAL_INTERRUPT));
	runs_at(holder, 10);
}

TEST_EACH_LOCK(of_a_waiter_that_is_awake_by_sigkill, PROCESSES)
{
	struct actor *leader = new_process(40);
	struct actor *holder = is_awake_in_the_queue(new_thread_of(leader, 30));

	must(kill(leader->pid, SIGKILL));
	runs_at(holder, 10);
}

TEST_EACH_LOCK(of_a_waiter_that_is_awake_by_a_sibling_that_exits_the_process, PROCESSES)
{
	struct actor *leader = new_process(40);
	struct actor *holder = is_awake_in_the_queue(new_thread_of(leader, 30));

	start_job(leader, exit_the_process, NULL);
	runs_at(holder, 10);
}
