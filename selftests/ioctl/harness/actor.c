// SPDX-License-Identifier: GPL-2.0
#include <sys/prctl.h>
#include <sys/wait.h>

#include "actor.h"
#include "system.h"

#define MAX_ACTORS	4096
#define MAX_DESCRIBED	20
#define STACK_SIZE	(64 * 1024)

static struct {
	atomic_uint ticks;
	struct actor actors[MAX_ACTORS];
} *stage;
static int actor_count;
static __thread struct actor *this_actor;

static void sleep_while_equal(atomic_uint *word, unsigned int value, const struct timespec *limit)
{
	syscall(SYS_futex, word, FUTEX_WAIT, value, limit);
}

static void advance(atomic_uint *word)
{
	++*word;
	syscall(SYS_futex, word, FUTEX_WAKE, 1);
}

static void count_signal(int signal)
{
	this_actor->interrupts_handled += signal == SIGNAL_INTERRUPT;
	this_actor->signals_handled++;
}

/* Does jobs until it gets a null one. */
static void *serve(void *argument)
{
	struct actor *self = argument;

	this_actor = self;
	for (;;) {
		while (self->posted == self->finished)
			sleep_while_equal(&self->posted, self->finished, NULL);
		if (!self->job)
			return NULL;
		self->start_tick = ++stage->ticks;
		self->started++;
		self->result = self->job(self);
		self->finish_tick = ++stage->ticks;
		advance(&self->finished);
	}
}

static int tell_id(struct actor *self __attribute__((unused)))
{
	return thread_id();
}

static struct actor *allocate_actor(void)
{
	if (!stage) {
		struct sigaction action = { .sa_handler = count_signal };

		sigaction(SIGNAL_INTERRUPT, &action, NULL);
		action.sa_flags = SA_RESTART;
		sigaction(SIGNAL_RESTART, &action, NULL);
		stage = shared_memory(sizeof(*stage));
	}
	if (actor_count == MAX_ACTORS)
		fail("more than %d actors", MAX_ACTORS);
	stage->actors[actor_count] = (struct actor){ .job = tell_id, .posted = 1 };
	return &stage->actors[actor_count++];
}

static int start_thread(struct actor *actor)
{
	pthread_attr_t attributes;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	pthread_attr_setguardsize(&attributes, 0);
	return -pthread_create(&actor->thread, &attributes, serve, actor);
}

static struct actor *welcome(struct actor *actor, pid_t pid, int priority)
{
	actor->pid = pid;
	result_of(actor);
	/* A process may be in another pid namespace, where it has another id. */
	actor->tid = actor->is_process ? pid : actor->result;
	check_equal("sched_setattr", thread_set_priority(actor->tid, priority), 0);
	return actor;
}

struct actor *new_actor(int priority)
{
	struct actor *actor = allocate_actor();

	check_equal("pthread_create", start_thread(actor), 0);
	return welcome(actor, getpid(), priority);
}

static pid_t start_process(struct actor *actor)
{
	/* The library must hear of a fork, so only the device's tests can share descriptors. */
	pid_t pid = place != PLACE_DEVICE ? fork() :
		    syscall(SYS_clone, CLONE_FILES | SIGCHLD, NULL, NULL, NULL, NULL);

	if (pid < 0)
		fail("cannot make a process: %m");
	if (!pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		serve(actor);
		_exit(EXIT_SUCCESS);
	}
	actor->is_process = true;
	return pid;
}

struct actor *new_process(int priority)
{
	struct actor *actor = allocate_actor();

	if (place == PLACE_PRIVATE && !(traits & MEMORY_ONLY))
		fail("a process gets copies of private locks: give the test the trait PROCESSES");
	return welcome(actor, start_process(actor), priority);
}

static int fork_the_other(struct actor *self)
{
	return start_process(self->other);
}

struct actor *new_child_of(struct actor *parent, int priority)
{
	parent->other = allocate_actor();
	return welcome(parent->other, run_job(parent, fork_the_other, NULL), priority);
}

static int start_the_other(struct actor *self)
{
	return start_thread(self->other);
}

struct actor *new_thread_of(struct actor *process, int priority)
{
	process->other = allocate_actor();
	check_equal("pthread_create", run_job(process, start_the_other, NULL), 0);
	return welcome(process->other, process->pid, priority);
}

static int number_of(struct actor *actor)
{
	return actor - stage->actors + 1;
}

bool is_done(struct actor *actor)
{
	return actor->finished == actor->posted;
}

void start_job(struct actor *actor, job_fn *job, struct lock *lock)
{
	if (!is_done(actor))
		fail("actor %d is still busy", number_of(actor));
	actor->job = job;
	actor->lock = lock;
	advance(&actor->posted);
}

int result_of(struct actor *actor)
{
	struct patience patience = {};

	while (!is_done(actor)) {
		if (out_of_patience(&patience))
			fail("actor %d does not return", number_of(actor));
		sleep_while_equal(&actor->finished, actor->posted - 1,
				  &(struct timespec){ .tv_sec = 1 });
	}
	return actor->result;
}

int run_job(struct actor *actor, job_fn *job, struct lock *lock)
{
	start_job(actor, job, lock);
	return result_of(actor);
}

/* State S alone is not enough: a waiter may set it before it has walked the chain. */
static bool is_asleep(pid_t tid)
{
	struct thread_stat stat;
	char path[64], first = '0';
	int fd;

	if (thread_stat(tid, &stat) || stat.state != 'S')
		return false;
	snprintf(path, sizeof(path), "/proc/%d/task/%d/wchan", tid, tid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || read(fd, &first, 1) < 0)
		fail("cannot read %s: %m", path);
	close(fd);
	return first != '0';
}

bool falls_asleep(struct actor *actor)
{
	struct patience patience = {};

	do {
		bool asleep = actor->started == actor->posted && is_asleep(actor->tid);

		/* Asked second, because an idle actor sleeps too. */
		if (is_done(actor))
			return false;
		if (asleep)
			return true;
	} while (keep_waiting(&patience));
	fail("actor %d neither returns nor sleeps", number_of(actor));
}

void send_signal(struct actor *actor, int signal)
{
	if (tgkill(actor->pid, actor->tid, signal))
		fail("tgkill: %m");
}

void start_exit(struct actor *actor)
{
	start_job(actor, NULL, NULL);
}

void await_exit(struct actor *actor)
{
	if (!actor->is_process)
		check_equal("pthread_join", -pthread_join(actor->thread, NULL), 0);
	else if (waitpid(actor->tid, NULL, 0) < 0)
		fail("waitpid: %m");
	actor->tid = 0;
	for (int i = 0; i < actor_count && actor->is_process; i++)
		if (stage->actors[i].pid == actor->pid)
			stage->actors[i].tid = 0;
}

void pin_everyone(int cpu)
{
	check_equal("sched_setaffinity", thread_pin(0, cpu), 0);
	for (int i = 0; i < actor_count; i++)
		if (stage->actors[i].tid)
			check_equal("sched_setaffinity", thread_pin(stage->actors[i].tid, cpu), 0);
}

void describe_actors(void)
{
	for (int i = 0; i < actor_count && i < MAX_DESCRIBED; i++) {
		struct actor *actor = &stage->actors[i];
		struct thread_stat stat;

		if (!thread_stat(actor->tid, &stat))
			printf("#   actor %d: tid %d, state %c, runs at %d, %s %d\n", i + 1,
			       actor->tid, stat.state, stat.effective,
			       is_done(actor) ? "idle after result" : "busy with lock",
			       is_done(actor) ? actor->result : actor->lock ? actor->lock->number : 0);
	}
}
