// SPDX-License-Identifier: GPL-2.0
#include "calls.h"
#include "system.h"

#define MAX_LOCKS	16384

static struct lock *locks;
static struct rtm_rwlock_words *words_in[PLACES];

void prepare_locks(void)
{
	locks = shared_memory(MAX_LOCKS * sizeof(*locks));
	if (place == PLACE_DEVICE)
		return;
	words_in[PLACE_SHARED] = shared_memory(MAX_LOCKS * sizeof(**words_in));
	words_in[PLACE_PRIVATE] = private_memory(MAX_LOCKS * sizeof(**words_in));
}

static struct lock *allocate_lock(int fd)
{
	static int count;

	if (count == MAX_LOCKS)
		fail("more than %d locks", MAX_LOCKS);
	locks[count] = (struct lock){
		.number = count + 1, .fd = fd, .take = RTM_IOC_LOCK, .wait = RTM_IOC_LOCK,
	};
	return &locks[count++];
}

struct lock *lock_from(int fd)
{
	if (fd < 0)
		fail("cannot make a lock: %s", strerror(-fd));
	return allocate_lock(fd);
}

struct lock *lock_like(struct lock *model, void *address)
{
	struct lock *lock = allocate_lock(-1);

	lock->words = address;
	lock->is_rwlock = model->is_rwlock;
	lock->is_cond = model->is_cond;
	lock->take = model->take;
	lock->wait = model->wait;
	return lock;
}

size_t size_of(struct lock *lock)
{
	return lock->is_rwlock ? sizeof(struct rtm_rwlock_words) : sizeof(struct rtm_mutex_words);
}

static struct lock *new_of_kind(uint32_t kind, uint32_t max_readers)
{
	struct lock *lock;

	if (place == PLACE_DEVICE)
		return lock_from(rtm_create(kind, max_readers, ""));
	lock = allocate_lock(-1);
	lock->words = &words_in[place][lock - locks];
	if (max_readers && max_readers != UNLIMITED)
		lock->words->max_readers = max_readers;
	return lock;
}

struct lock *new_mutex(void)
{
	return new_of_kind(RTM_KIND_MUTEX, 0);
}

struct lock *new_rwlock(uint32_t max_readers)
{
	struct lock *lock = new_of_kind(RTM_KIND_RWLOCK, max_readers);

	lock->is_rwlock = true;
	lock->take = RTM_IOC_RDLOCK;
	return lock;
}

struct lock *new_futex(void)
{
	return allocate_lock(-1);
}

struct lock *new_lock(void)
{
	struct lock *lock;

	if (variant == VARIANT_MUTEX)
		return new_mutex();
	lock = new_rwlock(variant == VARIANT_READ ? 1 : UNLIMITED);
	if (variant == VARIANT_WRITE)
		lock->take = RTM_IOC_LOCK;
	if (variant == VARIANT_READ)
		lock->wait = RTM_IOC_RDLOCK;
	return lock;
}

struct lock *new_lock_in_place(enum place its_place)
{
	enum place own = place;
	struct lock *lock;

	place = its_place;
	lock = new_lock();
	place = own;
	return lock;
}

struct lock *new_cond(void)
{
	struct lock *cond = new_mutex();

	cond->is_cond = true;
	return cond;
}

struct lock *new_lock_at(void *address)
{
	struct lock *lock = new_lock();

	lock->words = memcpy(address, lock->words, size_of(lock));
	return lock;
}

int lock_call(struct lock *lock, unsigned int command)
{
	static const struct rtm_timeout passed = { .clockid = CLOCK_MONOTONIC };

	return lock_call_until(lock, command, _IOC_SIZE(command) ? &passed : NULL);
}

int lock_call_until(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout)
{
	if (lock->words)
		return library_call(lock, command, timeout);
	if (lock->fd >= 0)
		return rtm_ioctl(lock->fd, command, timeout);
	if (command == RTM_IOC_LOCK)
		return pi_futex(&lock->futex, FUTEX_LOCK_PI);
	if (command == RTM_IOC_UNLOCK)
		return pi_futex(&lock->futex, FUTEX_UNLOCK_PI);
	fail("a futex has no command %#x", command);
}

struct rtm_state state_of(struct lock *lock)
{
	struct rtm_state state = {};

	if (lock->words)
		check_equal("RTM_CALL_STATE", raw_call(lock, RTM_IOC_STATE, &state), 0);
	else
		check_equal("RTM_IOC_STATE", rtm_ioctl(lock->fd, RTM_IOC_STATE, &state), 0);
	return state;
}

static char *describe_state(struct rtm_state state)
{
	return text("flags=%u owner=%d readers=%u waiters=%u top_priority=%u", state.flags,
		    state.owner, state.readers, state.waiters, state.top_priority);
}

void await_state(struct lock *lock, struct rtm_state wanted)
{
	struct patience patience = {};
	struct rtm_state found;

	do {
		found = state_of(lock);
		if (found.flags == wanted.flags && found.owner == wanted.owner &&
		    found.readers == wanted.readers && found.waiters == wanted.waiters &&
		    found.top_priority == wanted.top_priority)
			return;
	} while (keep_waiting(&patience));
	fail("the lock has %s, not %s", describe_state(found), describe_state(wanted));
}
