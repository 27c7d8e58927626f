// SPDX-License-Identifier: GPL-2.0
/*
 * In which order, and on which CPU, the repair works. The kernel boosts only the lead reader of a
 * lock, so the other readers' rtm_boost events are the repair's.
 */
#include "selftest.h"

#define CROWD		100
#define LESSER_JOBS	8
#define CPU_LISTS	"/sys/devices/system/cpu/"

/* A writer that waits behind two readers of its own, all at priority 5. */
struct job {
	struct actor *writer, *readers[2];
};

static void make_crowd(struct actor **crowd, int priority)
{
	for (int i = 0; i < CROWD; i++)
		crowd[i] = new_actor(priority);
}

static struct lock *read_by(struct actor **readers, int count)
{
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int i = 0; i < count; i++)
		reads(readers[i], lock);
	return lock;
}

static struct job new_job(struct actor *writer, struct lock *lock)
{
	struct job job = { writer, { new_actor(5), new_actor(5) } };

	reads(job.readers[0], lock);
	reads(job.readers[1], lock);
	waits_to_write(writer, lock);
	return job;
}

/* Where the trace first shows the module boosting one of the job's readers. */
static const char *served_at(const char *trace, const struct job *job)
{
	const char *first = strstr(trace, text("rtm_boost: pid=%d old_prio=5 ", job->readers[0]->tid));
	const char *second = strstr(trace, text("rtm_boost: pid=%d old_prio=5 ", job->readers[1]->tid));

	expect(first || second);
	return first && (!second || first < second) ? first : second;
}

/* Returns how many lesser jobs were still to do when the urgent one came. */
static int raise_all(struct job *lesser, struct job *urgent, struct actor *donor)
{
	const char *trace, *asked, *served;
	int pending = 0, ahead = 0;

	clear_trace();
	for (int i = 0; i < LESSER_JOBS; i++)
		set_priority(lesser[i].writer, 20);
	set_priority(donor, 99);
	all_run_at(urgent->readers, 2, 99);
	for (int i = 0; i < LESSER_JOBS; i++)
		all_run_at(lesser[i].readers, 2, 20);

	trace = read_file(SCRATCH_TRACE "/trace");
	asked = strstr(trace, text(" pid=%d oldprio=94 newprio=0\n", urgent->writer->tid));
	expect(asked);
	served = served_at(trace, urgent);
	for (int i = 0; i < LESSER_JOBS; i++) {
		const char *at = served_at(trace, &lesser[i]);

		pending += at > asked;
		ahead += at > asked && at < served;
	}
	/* The job in hand is finished first. */
	if (ahead > 1)
		AT(fail("%d of %d lesser jobs went ahead of the boost to 99", ahead, pending));

	set_priority(donor, 5);
	all_run_at(urgent->readers, 2, 5);
	for (int i = 0; i < LESSER_JOBS; i++) {
		set_priority(lesser[i].writer, 5);
		all_run_at(lesser[i].readers, 2, 5);
	}
	return pending;
}

/* The boost comes through a futex, so the repair hears of it before the writer's priority is set. */
TEST(serves_a_boost_to_99_before_a_backlog_of_lesser_work)
{
	struct actor *crowd[CROWD], *writer, *donor;
	struct job lesser[LESSER_JOBS], urgent;
	struct lock *futex = new_futex();

	start_tracing("rust_rtmutex:rtm_boost sched:sched_pi_setprio");
	use_one_cpu();
	/* They make each lesser job long, and are too high to show in the trace. */
	make_crowd(crowd, 50);
	for (int i = 0; i < LESSER_JOBS; i++)
		lesser[i] = new_job(new_actor(5), read_by(crowd, CROWD));
	writer = new_actor(5);
	donor = new_actor(5);
	takes(writer, futex);
	urgent = new_job(writer, new_rwlock(UNLIMITED));
	waits(donor, futex);

	eventually(raise_all(lesser, &urgent, donor) >= 3);
}

static int isolated_cpu(const char *list, const char *option)
{
	int cpu;

	if (!exists(list) || sscanf(read_file(list), "%d", &cpu) != 1)
		skip(text("needs a boot with %s, as in the suite selftests-isolated", option));
	return cpu;
}

static int raise_the_other(struct actor *self)
{
	return thread_set_priority(self->other->tid, 30);
}

static void start_a_long_repair_on(int cpu)
{
	struct actor *crowd[CROWD], *asker;
	int boosts = 0, on_that_cpu = 0;
	char *trace, *line;

	start_tracing("rust_rtmutex:rtm_boost");
	use_one_cpu();
	make_crowd(crowd, 10);
	asker = new_actor(40);
	asker->other = new_actor(20);
	waits_to_write(asker->other, read_by(crowd, CROWD));
	expect_eq(thread_pin(asker->tid, cpu), 0);
	expect_eq(run_job(asker, raise_the_other, NULL), 0);
	all_run_at(crowd, CROWD, 30);

	trace = read_file(SCRATCH_TRACE "/trace");
	while ((line = strsep(&trace, "\n"))) {
		if (strstr(line, " old_prio=20 new_prio=30")) {
			boosts++;
			on_that_cpu += !!strstr(line, text(" [%03d] ", cpu));
		}
	}
	expect(boosts >= CROWD - 1);
	expect_eq(on_that_cpu, 0);
}

TEST(spares_a_cpu_that_is_isolated_by_nohz_full)
{
	start_a_long_repair_on(isolated_cpu(CPU_LISTS "nohz_full", "nohz_full"));
}

TEST(spares_a_cpu_that_is_isolated_by_isolcpus)
{
	start_a_long_repair_on(isolated_cpu(CPU_LISTS "isolated", "isolcpus"));
}

static void end_waits_on(int cpu)
{
	struct actor *holder = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	use_one_cpu();
	expect_eq(thread_pin(holder->tid, cpu), 0);
	expect_eq(thread_pin(waiter->tid, cpu), 0);
	takes(holder, lock);
	computes(holder);
	waits_timed(waiter, lock);
	times_out(waiter);
	waits(waiter, lock);
	is_interrupted(waiter);
	runs_at(holder, 10);
	stop_hog(holder);
}

TEST(ends_waits_on_a_cpu_that_is_isolated_by_nohz_full, INTERRUPTS)
{
	end_waits_on(isolated_cpu(CPU_LISTS "nohz_full", "nohz_full"));
}

TEST(ends_waits_on_a_cpu_that_is_isolated_by_isolcpus, INTERRUPTS)
{
	end_waits_on(isolated_cpu(CPU_LISTS "isolated", "isolcpus"));
}
