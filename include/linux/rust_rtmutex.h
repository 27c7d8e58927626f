/* SPDX-License-Identifier: GPL-2.0 */
/*
 * rust_rtmutex for modules written in C. docs/modules.md is the manual.
 *
 * Every call is for task context. The task that takes a lock releases it, and does so before it
 * ends. Every way to take a lock returns 0 with the lock held, or a negative errno without it.
 */
#ifndef _LINUX_RUST_RTMUTEX_H
#define _LINUX_RUST_RTMUTEX_H

#include <linux/compiler.h>
#include <linux/err.h>
#include <linux/limits.h>
#include <linux/lockdep_types.h>
#include <linux/types.h>

struct rust_rtmutex;
struct rust_rtrwlock;
struct rust_rtcondvar;

struct rust_rtmutex *__must_check
__rust_rtmutex_create(const char *name, struct lock_class_key *key);
struct rust_rtrwlock *__must_check
__rust_rtrwlock_create(const char *name, struct lock_class_key *key, u32 max_readers);

/**
 * rust_rtmutex_create() - allocate a priority-inheritance mutex
 * @name: a string literal, for lockdep's reports
 *
 * Each use of this macro is one lockdep class.
 *
 * Context: May sleep.
 * Return: A free mutex, or ERR_PTR(-ENOMEM).
 */
#define rust_rtmutex_create(name) ({					\
	static struct lock_class_key __key;				\
									\
	__rust_rtmutex_create("" name, &__key);				\
})

/**
 * rust_rtmutex_destroy() - free a mutex that nobody uses any more
 * @lock: the mutex; NULL and error pointers are ignored
 *
 * A mutex that is still held gets a warning, and is not freed.
 */
void rust_rtmutex_destroy(struct rust_rtmutex *lock);

/**
 * rust_rtmutex_lock() - wait for a mutex, whatever signals come
 * @lock: the mutex
 *
 * Context: May sleep.
 * Return: 0, or -EDEADLK if the wait would close a cycle.
 */
int __must_check rust_rtmutex_lock(struct rust_rtmutex *lock);

/**
 * rust_rtmutex_lock_killable() - wait for a mutex until a fatal signal comes
 * @lock: the mutex
 *
 * Context: May sleep.
 * Return: 0, -EDEADLK or -EINTR.
 */
int __must_check rust_rtmutex_lock_killable(struct rust_rtmutex *lock);

/**
 * rust_rtmutex_lock_interruptible() - wait for a mutex until a signal comes
 * @lock: the mutex
 *
 * Context: May sleep.
 * Return: 0, -EDEADLK or -EINTR.
 */
int __must_check rust_rtmutex_lock_interruptible(struct rust_rtmutex *lock);

/**
 * rust_rtmutex_lock_timeout() - wait for a mutex until a signal comes or the time is up
 * @lock: the mutex
 * @timeout_ns: how long from now; a free mutex is taken even if this is 0 or less
 *
 * Context: May sleep.
 * Return: 0, -EDEADLK, -EINTR or -ETIMEDOUT.
 */
int __must_check rust_rtmutex_lock_timeout(struct rust_rtmutex *lock, s64 timeout_ns);

/**
 * rust_rtmutex_lock_nowait() - take a mutex if that needs no wait
 * @lock: the mutex
 *
 * Return: 0 or -EBUSY, which is the other way round from mutex_trylock().
 */
int __must_check rust_rtmutex_lock_nowait(struct rust_rtmutex *lock);

/**
 * rust_rtmutex_unlock() - release a mutex
 * @lock: the mutex
 *
 * A caller that does not hold it gets a warning, and changes nothing.
 */
void rust_rtmutex_unlock(struct rust_rtmutex *lock);

#define RUST_RTRWLOCK_READERS_CPUS	0
#define RUST_RTRWLOCK_READERS_UNLIMITED	U32_MAX

/**
 * rust_rtrwlock_create() - allocate a read/write lock whose waiters boost every holder
 * @name: a string literal, for lockdep's reports
 * @max_readers: how many tasks may read at once, %RUST_RTRWLOCK_READERS_CPUS for as many as there
 *	are online CPUs, or %RUST_RTRWLOCK_READERS_UNLIMITED
 *
 * Each use of this macro is one lockdep class.
 *
 * Context: May sleep.
 * Return: A free lock, or ERR_PTR(-ENOMEM).
 */
#define rust_rtrwlock_create(name, max_readers) ({			\
	static struct lock_class_key __key;				\
									\
	__rust_rtrwlock_create("" name, &__key, max_readers);		\
})

/**
 * rust_rtrwlock_destroy() - free a read/write lock that nobody uses any more
 * @lock: the lock; NULL and error pointers are ignored
 *
 * A lock that is still held gets a warning, and is not freed.
 */
void rust_rtrwlock_destroy(struct rust_rtrwlock *lock);

/**
 * DOC: Writing
 *
 * Each of these behaves as the mutex's function with the same ending.
 */
int __must_check rust_rtrwlock_write(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_write_killable(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_write_interruptible(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_write_timeout(struct rust_rtrwlock *lock, s64 timeout_ns);
int __must_check rust_rtrwlock_write_nowait(struct rust_rtrwlock *lock);
void rust_rtrwlock_write_unlock(struct rust_rtrwlock *lock);

/**
 * DOC: Reading
 *
 * So does each of these. A task that already reads enters again at once, and releases as often as
 * it entered; -EAGAIN means that its count is full. Any form allocates when the lock has more
 * readers than it ever had, and may then sleep, or fail with -ENOMEM.
 */
int __must_check rust_rtrwlock_read(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_read_killable(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_read_interruptible(struct rust_rtrwlock *lock);
int __must_check rust_rtrwlock_read_timeout(struct rust_rtrwlock *lock, s64 timeout_ns);
int __must_check rust_rtrwlock_read_nowait(struct rust_rtrwlock *lock);
void rust_rtrwlock_read_unlock(struct rust_rtrwlock *lock);

/**
 * rust_rtrwlock_downgrade() - go on as a reader, with no writer in between
 * @lock: the lock, which is afterwards released with rust_rtrwlock_read_unlock()
 *
 * A caller that is not the writer gets a warning, and changes nothing.
 */
void rust_rtrwlock_downgrade(struct rust_rtrwlock *lock);

/**
 * rust_rtcondvar_create() - allocate a condition variable whose waiters are served by priority
 *
 * Context: May sleep.
 * Return: One that nobody waits on, or ERR_PTR(-ENOMEM).
 */
struct rust_rtcondvar *__must_check rust_rtcondvar_create(void);

/**
 * rust_rtcondvar_destroy() - free a condition variable
 * @cond: the condition variable; NULL and error pointers are ignored
 *
 * Waiters that have been signalled need not have returned. If others still wait, it gets a warning
 * and is not freed.
 */
void rust_rtcondvar_destroy(struct rust_rtcondvar *cond);

/**
 * rust_rtcondvar_wait() - release a mutex, wait to be signalled, and take the mutex again
 * @cond: the condition variable
 * @lock: the mutex; a caller that does not hold it gets a warning and -EPERM
 *
 * There are no spurious wake-ups. Once signalled, the caller waits for the mutex as in
 * rust_rtmutex_lock(), and boosts its holder.
 *
 * Context: May sleep.
 * Return: 0 with the mutex, or -EDEADLK without it.
 */
int __must_check rust_rtcondvar_wait(struct rust_rtcondvar *cond, struct rust_rtmutex *lock);

/**
 * DOC: Waits that can end early
 *
 * These give up as the mutex's functions with the same endings do. They then take the mutex again,
 * so they return -EINTR and -ETIMEDOUT *with* it, and have used up no rust_rtcondvar_signal().
 */
int __must_check rust_rtcondvar_wait_killable(struct rust_rtcondvar *cond,
					      struct rust_rtmutex *lock);
int __must_check rust_rtcondvar_wait_interruptible(struct rust_rtcondvar *cond,
						   struct rust_rtmutex *lock);
int __must_check rust_rtcondvar_wait_timeout(struct rust_rtcondvar *cond,
					     struct rust_rtmutex *lock, s64 timeout_ns);

/**
 * rust_rtcondvar_signal() - end the wait of the waiter that now has the highest priority, if any
 * @cond: the condition variable
 *
 * The caller need not hold the mutex.
 */
void rust_rtcondvar_signal(struct rust_rtcondvar *cond);

/**
 * rust_rtcondvar_broadcast() - end every wait
 * @cond: the condition variable
 *
 * If the caller holds the mutex, real-time waiters get it in order of priority.
 */
void rust_rtcondvar_broadcast(struct rust_rtcondvar *cond);

#endif /* _LINUX_RUST_RTMUTEX_H */
