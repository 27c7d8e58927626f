// SPDX-License-Identifier: GPL-2.0
/*
 * Two processes share a mutex and a pair of accounts. One dies in the middle
 * of a transfer; the other is told, and repairs them.
 *
 *	cc -I include/uapi -o example samples/user/example.c
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <rust_rtmutex.h>

#define TOTAL 100

struct accounts {
	int from, to;
};

static int lock_within(int lock, unsigned int seconds)
{
	struct rtm_timeout timeout = { .clockid = CLOCK_MONOTONIC };
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	timeout.deadline_ns = (now.tv_sec + seconds) * 1000000000ULL + now.tv_nsec;
	return ioctl(lock, RTM_IOC_TIMEDLOCK, &timeout);
}

int main(void)
{
	struct rtm_create create = { .kind = RTM_KIND_MUTEX, .name = "accounts" };
	struct accounts *accounts;
	pid_t child;
	int lock;

	lock = open(RTM_DEVICE, O_RDWR | O_CLOEXEC);
	if (lock < 0)
		err(1, "%s (it comes with `sudo modprobe rust_rtmutex`)", RTM_DEVICE);
	if (ioctl(lock, RTM_IOC_CREATE, &create))
		err(1, "create");

	accounts = mmap(NULL, sizeof(*accounts), PROT_READ | PROT_WRITE,
			MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (accounts == MAP_FAILED)
		err(1, "mmap");
	accounts->from = TOTAL;

	child = fork();
	if (child < 0)
		err(1, "fork");
	if (child == 0) {
		if (ioctl(lock, RTM_IOC_LOCK))
			err(1, "lock");
		accounts->from -= 30;
		_exit(0);
	}
	waitpid(child, NULL, 0);

	if (lock_within(lock, 1)) {
		/* EOWNERDEAD is the one error that comes with the lock. */
		if (errno != EOWNERDEAD)
			err(1, "lock");
		puts("the last owner died; repairing");
		accounts->to = TOTAL - accounts->from;
		if (ioctl(lock, RTM_IOC_CONSISTENT))
			err(1, "consistent");
	}
	printf("from %d, to %d\n", accounts->from, accounts->to);
	if (ioctl(lock, RTM_IOC_UNLOCK))
		err(1, "unlock");
	return 0;
}
