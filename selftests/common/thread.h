/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Setting a thread's scheduling policy, and reading back what it runs at. Priorities are those
 * of RTM_IOC_STATE: 0 for a normal task, 1 to 99, or RTM_PRIORITY_DEADLINE.
 * Calls that can fail return a negative errno.
 */
#ifndef RTM_TEST_THREAD_H
#define RTM_TEST_THREAD_H

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <rust_rtmutex.h>

#define NS_PER_MS	1000000ULL
#define NS_PER_S	1000000000ULL

/* The kernel's struct sched_attr, which only recent C libraries declare. */
struct thread_policy {
	uint32_t size;
	uint32_t policy;
	uint64_t flags;
	int32_t nice;
	uint32_t priority;
	uint64_t runtime_ns;
	uint64_t deadline_ns;
	uint64_t period_ns;
};

struct thread_stat {
	char state;	/* R, S, D, T, Z... */
	int effective;	/* boost included */
	int nice;	/* that a normal task runs at */
};

static inline uint64_t now_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

static inline pid_t thread_id(void)
{
	return syscall(SYS_gettid);
}

static inline int thread_set_policy(pid_t tid, struct thread_policy policy)
{
	policy.size = sizeof(policy);
	return syscall(SYS_sched_setattr, tid, &policy, 0) ? -errno : 0;
}

/* SCHED_FIFO, or SCHED_OTHER for priority 0. */
static inline int thread_set_priority(pid_t tid, int priority)
{
	return thread_set_policy(tid, (struct thread_policy){
		.policy = priority ? SCHED_FIFO : SCHED_OTHER,
		.priority = priority,
	});
}

/* The period is the deadline. The thread must be allowed on every CPU. */
static inline int thread_set_deadline(pid_t tid, uint64_t runtime_ns, uint64_t deadline_ns)
{
	return thread_set_policy(tid, (struct thread_policy){
		.policy = SCHED_DEADLINE,
		.runtime_ns = runtime_ns,
		.deadline_ns = deadline_ns,
	});
}

static inline int thread_pin(pid_t tid, int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	return sched_setaffinity(tid, sizeof(set), &set) ? -errno : 0;
}

/* Works for a thread of any process. */
static inline int thread_stat(pid_t tid, struct thread_stat *stat)
{
	char path[64], line[1024], *after_name;
	int fd, error, kernel_priority;
	ssize_t length;

	snprintf(path, sizeof(path), "/proc/%d/task/%d/stat", tid, tid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	length = read(fd, line, sizeof(line) - 1);
	error = errno;
	close(fd);
	if (length < 0)
		return -error;
	line[length] = '\0';

	/* Fields 3 and 18. The name, field 2, may hold any byte. */
	after_name = strrchr(line, ')');
	if (!after_name ||
	    sscanf(after_name, ") %c %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %d",
		   &stat->state, &kernel_priority) != 2)
		return -EPROTO;
	stat->effective = kernel_priority < 0 ? -1 - kernel_priority : 0;
	stat->nice = kernel_priority < 0 ? 0 : kernel_priority - 20;
	return 0;
}

static inline int thread_effective_priority(pid_t tid)
{
	struct thread_stat stat;

	return thread_stat(tid, &stat) ?: stat.effective;
}

#endif /* RTM_TEST_THREAD_H */
