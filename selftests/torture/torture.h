/* SPDX-License-Identifier: GPL-2.0 */
/* The memory that the controller shares with the worker processes. */
#ifndef TORTURE_H
#define TORTURE_H

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

#include "../common/harness.h"
#include "../common/lock.h"
#include "../common/memory_lock.h"
#include "../common/random.h"

#define PROCESSES		4
#define THREADS_PER_PROCESS	3
#define WORKERS			(PROCESSES * THREADS_PER_PROCESS)
#define DEADLINE_EVERY		6	/* workers */

/*
 * A worker takes the first UNORDERED_LOCKS in any order, and then the others in rising order. So
 * a cycle can only be among the former, and never includes a futex.
 */
#define UNORDERED_LOCKS		4
#define LOCKS			11
#define NO_LOCK			(-1)

/* Two in shared memory, and the last in each process's own. They count as unordered locks. */
#define MONITORS		3
#define ALL_MONITORS		(MONITORS - 1 + PROCESSES)

/* Asks a process's first thread, which is no worker, to check its locks in memory. */
#define SIGCHECK		SIGRTMIN

/* Faults planted in the use of the locks, to show that the checks can fail. */
enum fault {
	NO_FAULT, NO_EXCLUSION, NO_READER_LIMIT, NO_RELEASE, NO_DEBOOST, NO_DETACH, NO_SIGNAL, NO_RELOCK,
};

enum violation {
	NO_VIOLATION, EXCLUSION, READER_LIMIT, STALL, PRIORITY, LEAK, LOST_SIGNAL, LOST_MUTEX,
	OTHER_VIOLATION,
};

enum event {
	WRITES, READS, FUTEXES, SHARED_HOLDS, PRIVATE_HOLDS, SLOT_OVERFLOWS, BUSY, TIMEOUTS,
	INTERRUPTIONS, DEADLOCKS, DEAD_OWNERS, DOWNGRADES, PASSABLE_READS, UNLOCKS_FOR_OTHER,
	SIGNALS, BROADCASTS, LATE_NOTICES, SHARED_WAKES, DISTANT_WAKES, PRIVATE_WAKES, WAIT_TIMEOUTS,
	WAIT_DEADLOCKS, WAIT_DEAD_OWNERS, NESTED_WAITS, DEADLINE_WAITS, KILLED_WAITERS, AUDITS,
	EXITS, KILLS, POLICY_CHANGES, DEADLINE_TASKS, DEADLINE_GIVE_UPS, DEADLINE_EXITS, CLOSES,
	LISTINGS, RESTS, RELOADS, KTHREAD_OPERATIONS, KTHREAD_DEADLINE_GIVE_UPS, KTHREAD_WAKES,
	EVENTS
};

enum home { DEVICE, SHARED_MEMORY, PRIVATE_MEMORY, FUTEX };

struct lock {
	enum home home;
	int fd;
	struct memory_lock *memory;	/* NULL unless that is its home */
	struct memory_lock shared_memory;
	pthread_mutex_t futex;
	uint32_t max_readers;		/* 0 if it cannot be read */
	bool is_passable;		/* has RTM_RWLOCK_READERS_PASS */
	/* A bit for each worker that believes it holds the lock. */
	atomic_uint writers, readers;
	/* The guarded data. A writer advances one on entry and the other on leaving. */
	volatile uint64_t begun, finished;
};

/* A mutex and a condition with producers and consumers. Its sets have a bit for each visitor. */
struct monitor {
	struct memory_lock *mutex;
	rtm_cond_t *cond;
	enum event wakes;
	atomic_uint visitors;
	atomic_uint sleepers;		/* in a wait */
	atomic_uint patient;		/* those of them that have no deadline */
	atomic_uint senders;		/* have decided on a signal, and not finished it */
	atomic_uint deaths;		/* of visitors, who may each have taken a signal with them */
	/* The mutex guards the rest. */
	atomic_uint inside;
	unsigned int items;
	unsigned int notices;		/* signals and broadcasts */
	unsigned int owed;		/* sleepers that must return with no further signal */
	unsigned int deaths_forgiven;
};

/* A worker keeps its number through the deaths of the threads that play it. */
struct worker {
	atomic_int tid;			/* 0 between two threads */
	atomic_int wants;		/* a lock, or NO_LOCK */
	atomic_uint rested;		/* the last rest that it joined */
	uint64_t random;
	int holds;
	struct hold {
		int lock;
		bool read;
		uint64_t begun;		/* as it must still be at the release */
		int repeats;		/* further read holds, which end with this one */
	} hold[8];
};

struct arena {
	enum fault fault;
	atomic_int violation;
	atomic_uint rest;		/* odd while the workers are to rest */
	atomic_uint doomed;		/* workers being killed, whose bits in a lock may be stale */
	atomic_uint revivals;		/* goes up before a bit of doomed is cleared */
	atomic_bool checked;		/* the answer to SIGCHECK */
	atomic_ulong count[EVENTS];
	int pipe[2], eventfd;		/* for contention on the kernel's own locks */
	struct lock lock[LOCKS];
	/* A lock in private memory is another lock in each process. */
	struct lock private_lock[PROCESSES][LOCKS];
	struct worker worker[WORKERS];
	struct monitor monitor[ALL_MONITORS];
	/* A signaller in another process has an address for a mutex only in the condition's page. */
	_Alignas(4096) struct memory_lock monitor_mutex[MONITORS - 1];
	rtm_cond_t near_cond;
	_Alignas(4096) rtm_cond_t distant_cond;
};

extern struct arena *arena;

static inline bool one_in(uint64_t *random, uint32_t odds)
{
	return !random_below(random, odds);
}

/* For life: the scheduler has faults in changes to and from this policy. See docs/testing.md. */
static inline bool is_deadline_task(const struct worker *worker)
{
	return (worker - arena->worker) % DEADLINE_EVERY == DEADLINE_EVERY - 1;
}

static inline int process_of(const struct worker *worker)
{
	return (worker - arena->worker) / THREADS_PER_PROCESS;
}

static inline unsigned int bit_of(const struct worker *worker)
{
	return 1U << (worker - arena->worker);
}

/* A process's first thread visits monitors too. */
static inline unsigned int bit_of_first_thread(int process)
{
	return 1U << (WORKERS + process);
}

/* locks.c */
void create_locks(unsigned int round);
/* For a process that is about to start. */
void renew_private_locks(int process);
void close_locks(void);
struct lock *lock_in(int process, int index);
/* Does what the RTM_IOC_* does, on any lock but a futex. */
int lock_call(struct lock *lock, unsigned int command, const void *argument);

static inline struct lock *lock_of(const struct worker *worker, int index)
{
	return lock_in(process_of(worker), index);
}

/* checks.c */
__attribute__((format(printf, 2, 3)))
void report(enum violation violation, const char *format, ...);
/* Waits for a state, and reports a violation if it never comes. False after any violation. */
bool await(bool (*reached)(void *), void *argument, enum violation violation, const char *what);
/* Stops the workers outside their locks, and checks that nothing is left behind. */
bool check_at_rest(const pid_t processes[PROCESSES]);
/* A process's part of that. The controller takes no lock in memory: its handle would pin the module. */
void check_memory_at_rest(int process);
/* Once every process is gone. */
bool check_nothing_leaked(void);

/* hold.c */
/* Returns whether the worker gave up a wait. */
bool acquire(struct worker *self, int lock, bool read);
/* The same, but never for long. The lock is no futex. */
void acquire_briefly(struct worker *self, int lock, bool read);
/* Reads a lock again, up to more times than it has slots. */
void repeat_read(struct worker *self, struct hold *hold);
void downgrade(struct worker *self, struct hold *hold);
void release(struct worker *self, struct hold *hold);
void release_all(struct worker *self);
/* All of a release but the unlock. */
void end_hold(struct worker *self, struct hold *hold);
/* From a microsecond to 30 ms ahead, so that some expire just as the wait would have ended. */
struct rtm_timeout random_timeout(uint64_t *random);
/* For a thread about to die with its locks. */
void disown_all(int worker);

/* monitors.c */
void create_monitors(void);
struct monitor *monitor_in(int process, int index);
/* Takes the mutex, and returns false if that would close a cycle. */
bool enter_monitor(struct monitor *monitor, unsigned int visitor);
/* These two are for a visitor that has entered, and leave the monitor. */
void produce(struct monitor *monitor, unsigned int visitor, uint64_t *random);
void consume(struct monitor *monitor, struct worker *self);
/* For a process's first thread, since all the workers may be waiting. */
void serve_patient_waiters(int process, uint64_t *random);
/* For visitors that have been killed, or are about to exit. */
void forget_visitors(unsigned int visitors);
/* For a process that is about to start. */
void renew_private_monitor(int process);

/* worker.c */
void set_random_policy(const struct worker *worker, uint64_t *random);
__attribute__((noreturn)) void run_process(int process, uint64_t seed);

/* modules.c */
/* A line of the module's counters. */
unsigned long read_gauge(const char *name);
void reload_module(void);
void start_kthreads(const char *path);
/* Adds what they logged to the counts. */
void stop_kthreads(void);

#endif /* TORTURE_H */
