/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * Priority-inheritance locks for user space. First the device's, where one
 * open() is one lock. docs/ioctls.md describes each call.
 */
#ifndef _UAPI_RUST_RTMUTEX_H
#define _UAPI_RUST_RTMUTEX_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define RTM_DEVICE		"/dev/rust_rtmutex"

#define RTM_KIND_MUTEX		1
#define RTM_KIND_RWLOCK		2
#define RTM_KIND_COND		3	/* in user memory only */

#define RTM_READERS_UNLIMITED	0xffffffffU
#define RTM_NAME_LEN		32

struct rtm_create {
	__u32 kind;			/* RTM_KIND_* */
	__u32 flags;			/* none yet: 0 */
	__u32 max_readers;		/* rwlock only; 0 is the number of CPUs */
	__u32 pad;			/* 0 */
	char name[RTM_NAME_LEN];	/* NUL-terminated, may be empty */
	__u64 reserved[2];		/* 0 */
};

struct rtm_timeout {
	__u64 deadline_ns;		/* absolute, on clockid */
	__s32 clockid;			/* CLOCK_MONOTONIC or CLOCK_REALTIME */
	__u32 flags;			/* none yet: 0 */
	__u64 reserved[2];		/* 0 */
};

#define RTM_STATE_EXCLUSIVE	0x1	/* a thread holds it exclusively */
#define RTM_STATE_OWNER_DIED	0x2	/* acquirers get EOWNERDEAD */

#define RTM_PRIORITY_DEADLINE	100	/* above every SCHED_FIFO priority */

/* Output only. */
struct rtm_state {
	__u32 kind;			/* RTM_KIND_* */
	__u32 flags;			/* RTM_STATE_* */
	__s32 owner;			/* exclusive holder's thread id; 0 if none is known */
	__u32 readers;			/* threads that hold it for reading */
	__u32 waiters;			/* threads that wait for it */
	__u32 top_priority;		/* of the first waiter; 0 if not real-time */
	__u32 max_readers;		/* 0 for a mutex */
	__u32 pad;
	__u64 id;			/* names the lock in traces and debugfs */
	char name[RTM_NAME_LEN];
	__u64 reserved[3];
};

#define RTM_IOC_MAGIC		0xB9

#define RTM_IOC_CREATE		_IOW(RTM_IOC_MAGIC, 0x40, struct rtm_create)
#define RTM_IOC_LOCK		_IO(RTM_IOC_MAGIC, 0x41)
#define RTM_IOC_TRYLOCK		_IO(RTM_IOC_MAGIC, 0x42)
#define RTM_IOC_TIMEDLOCK	_IOW(RTM_IOC_MAGIC, 0x43, struct rtm_timeout)
#define RTM_IOC_RDLOCK		_IO(RTM_IOC_MAGIC, 0x44)
#define RTM_IOC_TRYRDLOCK	_IO(RTM_IOC_MAGIC, 0x45)
#define RTM_IOC_TIMEDRDLOCK	_IOW(RTM_IOC_MAGIC, 0x46, struct rtm_timeout)
#define RTM_IOC_UNLOCK		_IO(RTM_IOC_MAGIC, 0x47)
#define RTM_IOC_DOWNGRADE	_IO(RTM_IOC_MAGIC, 0x48)
#define RTM_IOC_CONSISTENT	_IO(RTM_IOC_MAGIC, 0x49)
#define RTM_IOC_STATE		_IOR(RTM_IOC_MAGIC, 0x4a, struct rtm_state)
#define RTM_IOC_PASS		_IOR(RTM_IOC_MAGIC, 0x4b, __u64)

/*
 * Locks in user memory, which librtm builds on. docs/memory-protocol.md
 * describes the words and each call.
 */

/* A word or a slot: a thread's handle, or 0, and these flags. */
#define RTM_WORD_HANDLE		0x0fffffffU
#define RTM_WORD_RESERVED	0x10000000U	/* 0 */
#define RTM_WORD_PENDING	0x20000000U	/* a writer has yet to check the slots */
#define RTM_WORD_OWNER_DIED	0x40000000U
#define RTM_WORD_KERNEL		0x80000000U	/* only the module may change it */

/* No thread has this handle, which stands for a hold whose thread is not known... */
#define RTM_HANDLE_ANONYMOUS	RTM_WORD_HANDLE
/* ...nor one below this. */
#define RTM_HANDLE_LOWEST	0x10000U

#define RTM_SLOTS		8

/* A lock is not robust: a hold outlives its thread, and ends only by an unlock. */
#define RTM_LOCK_STALLED	0x2
/* Other processes use this lock or condition variable: RTM_CALL_OR_PRIVATE does not apply. */
#define RTM_LOCK_SHARED		0x4
/* Other threads unlock this mutex than lock it, so its holder is never boosted. */
#define RTM_MUTEX_SEMAPHORE	0x8

/* All zeros is a free lock. */
struct rtm_mutex_words {
	__u32 word;			/* the exclusive holder */
	__u32 flags;			/* RTM_LOCK_*, RTM_MUTEX_* */
	__u32 library[2];		/* the module never looks at these */
};

/* Only a real-time writer keeps readers out by waiting, and never into a deadlock. */
#define RTM_RWLOCK_READERS_PASS	0x1
/* Of a stalled lock: the module's count of the read holds that have no slot. */
#define RTM_RWLOCK_OVERFLOW	0x0ffffff0U

struct rtm_rwlock_words {
	__u32 word;			/* the writer */
	__u32 flags;			/* RTM_LOCK_*, RTM_RWLOCK_* */
	__u32 library;			/* the module never looks at this */
	__u32 max_readers;		/* 0 for no limit */
	__u32 slots[RTM_SLOTS];		/* one for each read hold */
};

struct rtm_cond_words {
	__u32 word;			/* RTM_WORD_KERNEL if a thread may be waiting */
	__u32 flags;			/* RTM_LOCK_SHARED, or 0 */
	__u32 library[2];		/* the module never looks at these */
};

#define RTM_FORMER_HANDLES	8

struct rtm_attach {
	__u64 pass;			/* from RTM_IOC_PASS */
	__u32 former[RTM_FORMER_HANDLES]; /* this thread's before each fork, or 0 */
	__u64 reserved[2];		/* 0 */
};

/* prctl(RTM_PRCTL, command, address, argument, mutex), where only a wait has a mutex */
#define RTM_PRCTL		0x52544d00

#define RTM_CALL_ATTACH		1	/* address: struct rtm_attach; returns the handle */
#define RTM_CALL_LOCK		2	/* argument: struct rtm_timeout, or NULL */
#define RTM_CALL_TRYLOCK	3
#define RTM_CALL_RDLOCK		4	/* argument: struct rtm_timeout, or NULL */
#define RTM_CALL_TRYRDLOCK	5
#define RTM_CALL_UNLOCK		6
#define RTM_CALL_DOWNGRADE	7
#define RTM_CALL_CONSISTENT	8
#define RTM_CALL_STATE		9	/* argument: struct rtm_state */
#define RTM_CALL_UNLOCK_OTHER	10
#define RTM_CALL_WAIT		11	/* argument: struct rtm_timeout, or NULL */
#define RTM_CALL_WAIT_RESUME	12	/* argument: struct rtm_timeout, or NULL */
#define RTM_CALL_WAIT_PAUSED	13
#define RTM_CALL_WAIT_CANCEL	14
#define RTM_CALL_SIGNAL		15
#define RTM_CALL_BROADCAST	16
/* Added to a command: the address is of these words, not of struct rtm_mutex_words. */
#define RTM_CALL_ON_RWLOCK	0x100
#define RTM_CALL_ON_COND	0x200
/* Added to a command: a shared mapping that will not do for sharing counts as private. */
#define RTM_CALL_OR_PRIVATE	0x400
/* Added to RTM_CALL_ATTACH: unless the thread is real-time, its first calls allocate for it. */
#define RTM_CALL_ON_DEMAND	0x800
/* Added to RTM_CALL_TRYRDLOCK: where readers pass, no waiter keeps the caller out. */
#define RTM_CALL_PASS_WAITERS	0x1000
/* Added to RTM_CALL_UNLOCK_OTHER: an exclusive hold is ended only if it is anonymous. */
#define RTM_CALL_KEEP_WRITER	0x2000

/* A call that takes a lock returns these flags. */
#define RTM_TAKEN_OWNER_DIED	0x1
#define RTM_TAKEN_MAY_SPIN	0x2	/* the thread is not real-time, and has several CPUs */
/* A wait returns those, or else RTM_WAIT_UNLOCKED and at most one of the others. */
#define RTM_WAIT_UNLOCKED	0x4	/* the caller has yet to lock the mutex again */
#define RTM_WAIT_TIMED_OUT	0x8
#define RTM_WAIT_PAUSED		0x10	/* it is not over: call RTM_CALL_WAIT_RESUME */

#endif /* _UAPI_RUST_RTMUTEX_H */
