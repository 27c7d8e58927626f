/* SPDX-License-Identifier: GPL-2.0-only OR MIT */
/*
 * librtm: a mutex and a read/write lock with priority inheritance, and a
 * condition variable, on the rust_rtmutex kernel module. Build with
 * `pkg-config --cflags --libs rtm`.
 *
 * A lock is plain memory, and all zeros is a free one. In a shared mapping it
 * is shared between processes. It takes no system call unless threads contend.
 * A thread that waits lends its priority to every holder, readers included.
 *
 * Each function returns 0 or an errno, and leaves errno itself alone. None is
 * a cancellation point, and no signal ends a wait. A call that fails has not
 * taken the lock, except for EOWNERDEAD.
 *
 * EOWNERDEAD	the caller HAS the lock, but a thread died holding it
 *		exclusively; every taker is told until one calls *_consistent()
 * EDEADLK	the wait would close a cycle; locking twice counts as one
 * EBUSY	a try would have to wait; a lock to destroy is held
 * ETIMEDOUT	the deadline came first; a free lock is taken even past it
 * EINVAL	a clock other than CLOCK_MONOTONIC and CLOCK_REALTIME, or
 *		tv_nsec out of range, which a free mutex overlooks
 * EPERM	the caller does not hold the lock as the call needs
 * EAGAIN	the thread has too many holds
 * ENOMEM	the kernel is out of memory
 *
 * A thread's first call can also fail as rtm_thread_init() does. The first such
 * failure in a process says on standard error what to do.
 */
#ifndef RTM_H
#define RTM_H

#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Strict C99 leaves this out of <time.h>. */
struct timespec;

/* The members of these are the library's. */
typedef struct rtm_mutex {
	uint32_t word;
	uint32_t flags;
	uint32_t library[2];
} rtm_mutex_t;

typedef struct rtm_rwlock {
	uint32_t word;
	uint32_t flags;
	uint32_t library;
	uint32_t max_readers;
	uint32_t slots[8];
} rtm_rwlock_t;

typedef struct rtm_cond {
	uint32_t word;
	uint32_t flags;
	uint32_t library[2];
} rtm_cond_t;

#define RTM_MUTEX_INITIALIZER	{ 0, 0, { 0, 0 } }
#define RTM_RWLOCK_INITIALIZER	{ 0, 0, 0, 0, { 0, 0, 0, 0, 0, 0, 0, 0 } }
#define RTM_COND_INITIALIZER	{ 0, 0, { 0, 0 } }

/*
 * Attaches the calling thread to the module now, which its first lock would
 * otherwise do. A child of _Fork() or a raw clone() that has inherited holds
 * must call it before it starts a thread; the child of fork() need not.
 *
 * ENODEV		the module is not loaded
 * EACCES		the process may not open /dev/rust_rtmutex, and could
 *			not when it started
 * EPROTONOSUPPORT	the module is too old
 */
int rtm_thread_init(void);

/*
 * Lets the process run on ordinary futexes, with no inheritance, in place of
 * those three errors. Call it before the first lock. The choice is final.
 */
int rtm_allow_fallback(void);

#define RTM_BACKEND_NONE	0	/* no thread has attached yet */
#define RTM_BACKEND_MODULE	1
#define RTM_BACKEND_FUTEX	2

/* Returns which of those the process has, not an errno. */
int rtm_backend(void);

/* Neither is needed: a lock owns nothing but its memory. */
int rtm_mutex_init(rtm_mutex_t *mutex);
int rtm_mutex_destroy(rtm_mutex_t *mutex);

int rtm_mutex_lock(rtm_mutex_t *mutex);
int rtm_mutex_trylock(rtm_mutex_t *mutex);
/* Deadlines are absolute. The timed forms use CLOCK_REALTIME. */
int rtm_mutex_timedlock(rtm_mutex_t *mutex, const struct timespec *deadline);
int rtm_mutex_clocklock(rtm_mutex_t *mutex, clockid_t clock_id, const struct timespec *deadline);
int rtm_mutex_unlock(rtm_mutex_t *mutex);
/* The holder has repaired the data after EOWNERDEAD. */
int rtm_mutex_consistent(rtm_mutex_t *mutex);

/* At most max_readers threads read at once, or any number for 0. */
int rtm_rwlock_init(rtm_rwlock_t *lock, unsigned int max_readers);
int rtm_rwlock_destroy(rtm_rwlock_t *lock);

/* A thread that already reads enters at once, and unlocks as many times. */
int rtm_rwlock_rdlock(rtm_rwlock_t *lock);
int rtm_rwlock_tryrdlock(rtm_rwlock_t *lock);
int rtm_rwlock_timedrdlock(rtm_rwlock_t *lock, const struct timespec *deadline);
int rtm_rwlock_clockrdlock(rtm_rwlock_t *lock, clockid_t clock_id, const struct timespec *deadline);

int rtm_rwlock_wrlock(rtm_rwlock_t *lock);
int rtm_rwlock_trywrlock(rtm_rwlock_t *lock);
int rtm_rwlock_timedwrlock(rtm_rwlock_t *lock, const struct timespec *deadline);
int rtm_rwlock_clockwrlock(rtm_rwlock_t *lock, clockid_t clock_id, const struct timespec *deadline);

/* Releases a hold of either mode. */
int rtm_rwlock_unlock(rtm_rwlock_t *lock);
/* Turns the caller's write hold into a read hold, with no writer in between. */
int rtm_rwlock_downgrade(rtm_rwlock_t *lock);
/* The writer has repaired the data after EOWNERDEAD. */
int rtm_rwlock_consistent(rtm_rwlock_t *lock);

/*
 * Neither is needed, and neither fails. A condition variable may be freed as
 * soon as its last waiter has been signalled, before that has returned.
 */
int rtm_cond_init(rtm_cond_t *cond);
int rtm_cond_destroy(rtm_cond_t *cond);

/*
 * Releases the mutex, waits to be signalled, and takes the mutex again. Call it
 * in a loop that tests the condition.
 *
 * 0, ETIMEDOUT	the caller has the mutex
 * EOWNERDEAD	the caller has the mutex, and its time may be up as well
 * EDEADLK	the caller does NOT have the mutex: to wait for it would close
 *		a cycle
 * EPERM, EINVAL	nothing was done
 */
int rtm_cond_wait(rtm_cond_t *cond, rtm_mutex_t *mutex);
int rtm_cond_timedwait(rtm_cond_t *cond, rtm_mutex_t *mutex, const struct timespec *deadline);
int rtm_cond_clockwait(rtm_cond_t *cond, rtm_mutex_t *mutex, clockid_t clock_id,
		       const struct timespec *deadline);

/*
 * Ends the wait of the highest waiter, or of all. Each then lends its priority
 * to the mutex's holder. With nobody waiting there is no system call.
 */
int rtm_cond_signal(rtm_cond_t *cond);
int rtm_cond_broadcast(rtm_cond_t *cond);

#ifdef __cplusplus
}
#endif

#endif /* RTM_H */
