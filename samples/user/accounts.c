// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * Two processes share a pair of accounts, with their mutex beside them. One
 * dies in the middle of a transfer; the other is told, and repairs them.
 *
 *	cc -o accounts samples/user/accounts.c $(pkg-config --cflags --libs rtm)
 */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <rtm.h>

#define TOTAL 100

struct accounts {
	rtm_mutex_t mutex;
	int from, to;
};

static void check(int status, const char *call)
{
	if (status)
		errx(1, "%s: %s", call, strerror(status));
}

static void lock_and_repair(struct accounts *accounts)
{
	struct timespec deadline;
	int status;

	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_sec += 1;
	status = rtm_mutex_clocklock(&accounts->mutex, CLOCK_MONOTONIC, &deadline);
	/* This is the one error that comes with the lock. */
	if (status == EOWNERDEAD) {
		puts("the last owner died; repairing");
		accounts->to = TOTAL - accounts->from;
		status = rtm_mutex_consistent(&accounts->mutex);
	}
	check(status, "lock");
}

int main(void)
{
	struct accounts *accounts;
	pid_t child;

	/* A new mapping is all zeros, which is a free mutex. */
	accounts = mmap(NULL, sizeof(*accounts), PROT_READ | PROT_WRITE,
			MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (accounts == MAP_FAILED)
		err(1, "mmap");
	accounts->from = TOTAL;

	child = fork();
	if (child < 0)
		err(1, "fork");
	if (child == 0) {
		lock_and_repair(accounts);
		accounts->from -= 30;
		_exit(0);
	}
	waitpid(child, NULL, 0);

	lock_and_repair(accounts);
	printf("from %d, to %d\n", accounts->from, accounts->to);
	check(rtm_mutex_unlock(&accounts->mutex), "unlock");
	return 0;
}
