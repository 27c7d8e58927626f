// SPDX-License-Identifier: GPL-2.0
/* The kernel's own locks, called as C code calls them. */
#include <linux/rtmutex.h>
#include <linux/rwsem.h>
#include <linux/slab.h>

#include "bench.h"

struct peer {
	struct rt_mutex mutex;
	struct rw_semaphore rwsem;
};

static void *peer_create(void)
{
	struct peer *peer = kzalloc(sizeof(*peer), GFP_KERNEL);

	if (peer) {
		rt_mutex_init(&peer->mutex);
		init_rwsem(&peer->rwsem);
	}
	return peer;
}

static void peer_destroy(void *peer)
{
	kfree(peer);
}

#define DEFINE_WAY(name, member, take, release)					\
static int hold_##name(void *lock, void (*body)(void *), void *data)		\
{										\
	struct peer *peer = lock;						\
										\
	take(&peer->member);							\
	body(data);								\
	release(&peer->member);							\
	return 0;								\
}										\
										\
static int pairs_##name(void *lock, unsigned int count)				\
{										\
	struct peer *peer = lock;						\
										\
	while (count--) {							\
		take(&peer->member);						\
		release(&peer->member);						\
	}									\
	return 0;								\
}

DEFINE_WAY(lock, mutex, rt_mutex_lock, rt_mutex_unlock)
DEFINE_WAY(read, rwsem, down_read, up_read)
DEFINE_WAY(write, rwsem, down_write, up_write)

static int hold_interruptible(void *lock, void (*body)(void *), void *data)
{
	struct peer *peer = lock;
	int error = rt_mutex_lock_interruptible(&peer->mutex);

	if (error)
		return error;
	body(data);
	rt_mutex_unlock(&peer->mutex);
	return 0;
}

const struct side peer_side = {
	.create = peer_create,
	.destroy = peer_destroy,
	.hold = { hold_lock, hold_read, hold_write, hold_interruptible },
	.pairs = { pairs_lock, pairs_read, pairs_write },
	.mutex_bytes = sizeof(struct rt_mutex),
	.rwlock_bytes = sizeof(struct rw_semaphore),
};
