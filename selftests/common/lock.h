/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The device's locks, the calls behind locks in user memory, and the kernel's PI futexes. Every
 * call returns a negative errno on failure.
 */
#ifndef RTM_TEST_LOCK_H
#define RTM_TEST_LOCK_H

#include <linux/futex.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

#include "thread.h"

static inline int rtm_ioctl(int fd, unsigned int command, const void *argument)
{
	return ioctl(fd, command, argument) ? -errno : 0;
}

/* Returns a descriptor that is not set up yet. */
static inline int rtm_open(void)
{
	int fd = open(RTM_DEVICE, O_RDWR | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

/* Returns the descriptor. A long name is cut short. */
static inline int rtm_create(uint32_t kind, uint32_t max_readers, const char *name)
{
	struct rtm_create create = { .kind = kind, .max_readers = max_readers };
	int fd = rtm_open(), error;

	if (fd < 0)
		return fd;
	snprintf(create.name, sizeof(create.name), "%.*s", RTM_NAME_LEN - 1, name);
	error = rtm_ioctl(fd, RTM_IOC_CREATE, &create);
	if (error)
		close(fd);
	return error ?: fd;
}

/* The command is RTM_IOC_TIMEDLOCK or RTM_IOC_TIMEDRDLOCK. */
static inline int rtm_timed(int fd, unsigned int command, clockid_t clock, uint64_t deadline_ns)
{
	struct rtm_timeout timeout = { .deadline_ns = deadline_ns, .clockid = clock };

	return rtm_ioctl(fd, command, &timeout);
}

/* The command is one of RTM_CALL_*. Only a wait on a condition variable has a mutex. */
static inline int rtm_prctl_with(unsigned long command, const void *address, const void *argument,
				 const void *mutex)
{
	int result = prctl(RTM_PRCTL, command, address, argument, mutex);

	return result < 0 ? -errno : result;
}

static inline int rtm_prctl(unsigned long command, const void *address, const void *argument)
{
	return rtm_prctl_with(command, address, argument, NULL);
}

/*
 * The operation is FUTEX_LOCK_PI, FUTEX_TRYLOCK_PI or FUTEX_UNLOCK_PI, and always enters the
 * kernel. A signal does not end the wait: the kernel starts it again after the handler.
 */
static inline int pi_futex(uint32_t *word, int operation)
{
	return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, 0, NULL) ? -errno : 0;
}

#endif /* RTM_TEST_LOCK_H */
