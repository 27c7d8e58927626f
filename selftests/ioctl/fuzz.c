// SPDX-License-Identifier: GPL-2.0
/*
 * Random calls, most of them wrong, each checked against a model of one lock. The 32-bit
 * companion runs these too.
 */
#include "random.h"
#include "selftest.h"

#define LOCKS		48
#define CALLS_PER_LOCK	150

/* A call may be wrong in several ways at once, and may then report any of them. */
typedef uint64_t errno_set;
#define ERRNO(number)	((errno_set)1 << ((number) == ETIMEDOUT ? 63 : (number)))

enum mode { UNHELD, READING, WRITING };

struct model {
	int fd;
	uint32_t kind;		/* 0 before RTM_IOC_CREATE */
	uint32_t max_readers;
	enum mode mine, rivals;
	int depth;
};

union argument {
	struct rtm_create create;
	struct rtm_timeout timeout;
	struct rtm_state state;
};

static const unsigned int commands[] = {
	RTM_IOC_CREATE, RTM_IOC_LOCK, RTM_IOC_TRYLOCK, RTM_IOC_TIMEDLOCK, RTM_IOC_RDLOCK,
	RTM_IOC_TRYRDLOCK, RTM_IOC_TIMEDRDLOCK, RTM_IOC_UNLOCK, RTM_IOC_DOWNGRADE,
	RTM_IOC_CONSISTENT, RTM_IOC_STATE,
};

static uint64_t generator;

static uint32_t below(uint32_t bound)
{
	return random_below(&generator, bound);
}

static bool one_in(uint32_t count)
{
	return !below(count);
}

static uint64_t extreme_value(void)
{
	uint64_t power = 1ULL << below(64);

	switch (below(4)) {
	case 0:
		return power;
	case 1:
		return power - 1;
	case 2:
		return -power;
	default:
		return random_next(&generator);
	}
}

static uint64_t usually(uint64_t value)
{
	return one_in(8) ? extreme_value() : value;
}

static bool is_known(unsigned int command)
{
	for (int i = 0; i < ARRAY_SIZE(commands); i++)
		if (commands[i] == command)
			return true;
	return false;
}

/* Stays near our type, clear of the commands that the VFS handles for every file. */
static unsigned int random_command(void)
{
	unsigned int command = one_in(6) ? RTM_IOC_UNLOCK : commands[below(ARRAY_SIZE(commands))];

	if (one_in(12))
		return command ^ 1U << below(32);
	if (one_in(12))
		return _IOC(below(4), RTM_IOC_MAGIC, below(256), below(1 << _IOC_SIZEBITS));
	return command;
}

/* Returns whether it is valid. */
static bool random_create(struct rtm_create *create)
{
	create->kind = usually(RTM_KIND_MUTEX + below(2));
	create->flags = usually(0);
	create->max_readers = usually(create->kind == RTM_KIND_RWLOCK ? below(3) : 0);
	create->pad = usually(0);
	create->reserved[below(2)] = usually(0);
	for (int length = below(RTM_NAME_LEN + 1); length--;)
		create->name[length] = 1 + below(255);
	return (create->kind == RTM_KIND_RWLOCK ||
		(create->kind == RTM_KIND_MUTEX && !create->max_readers)) &&
	       !create->flags && !create->pad && !create->reserved[0] && !create->reserved[1] &&
	       !create->name[RTM_NAME_LEN - 1];
}

static bool random_timeout(struct rtm_timeout *timeout, bool must_have_passed)
{
	timeout->deadline_ns = must_have_passed ? below(1000) : extreme_value();
	timeout->clockid = usually(one_in(8) ? below(16) : below(2));
	timeout->flags = usually(0);
	timeout->reserved[below(2)] = usually(0);
	return (timeout->clockid == CLOCK_REALTIME || timeout->clockid == CLOCK_MONOTONIC) &&
	       !timeout->flags && !timeout->reserved[0] && !timeout->reserved[1];
}

static enum mode mode_asked(unsigned int command)
{
	if (command == RTM_IOC_LOCK || command == RTM_IOC_TRYLOCK || command == RTM_IOC_TIMEDLOCK)
		return WRITING;
	if (command == RTM_IOC_RDLOCK || command == RTM_IOC_TRYRDLOCK ||
	    command == RTM_IOC_TIMEDRDLOCK)
		return READING;
	return UNHELD;
}

static bool would_wait(const struct model *model, enum mode asked)
{
	return asked && !model->mine && model->rivals &&
	       (asked == WRITING || model->rivals == WRITING || model->max_readers == 1);
}

/* What is wrong with a known command, its argument aside. */
static errno_set errors_of(const struct model *model, unsigned int command)
{
	bool trying = command == RTM_IOC_TRYLOCK || command == RTM_IOC_TRYRDLOCK;
	enum mode asked = mode_asked(command);

	if (command == RTM_IOC_CREATE)
		return model->kind ? ERRNO(EEXIST) : 0;
	if (!model->kind ||
	    (model->kind == RTM_KIND_MUTEX && (asked == READING || command == RTM_IOC_DOWNGRADE)))
		return ERRNO(EINVAL);
	if (command == RTM_IOC_UNLOCK)
		return model->mine ? 0 : ERRNO(EPERM);
	if (command == RTM_IOC_DOWNGRADE || command == RTM_IOC_CONSISTENT)
		return model->mine == WRITING ? 0 : ERRNO(EPERM);
	if (asked && model->mine && (asked == WRITING || model->mine == WRITING))
		return trying ? ERRNO(EBUSY) : ERRNO(EDEADLK);
	if (would_wait(model, asked))
		return trying ? ERRNO(EBUSY) : ERRNO(ETIMEDOUT);
	return 0;
}

static void apply(struct model *model, unsigned int command, const struct rtm_create *create)
{
	if (command == RTM_IOC_CREATE) {
		model->kind = create->kind;
		model->max_readers = create->max_readers;
		if (model->kind == RTM_KIND_RWLOCK && !model->max_readers)
			model->max_readers = sysconf(_SC_NPROCESSORS_ONLN);
	} else if (mode_asked(command)) {
		model->mine = mode_asked(command);
		model->depth++;
	} else if (command == RTM_IOC_DOWNGRADE) {
		model->mine = READING;
	} else if (command == RTM_IOC_UNLOCK && !--model->depth) {
		model->mine = UNHELD;
	}
}

static bool state_matches(const struct model *model)
{
	struct rtm_state state;
	int error = rtm_ioctl(model->fd, RTM_IOC_STATE, &state);
	bool exclusive = model->mine == WRITING || model->rivals == WRITING;

	if (!model->kind)
		return error == -EINVAL;
	return !error && state.kind == model->kind && state.max_readers == model->max_readers &&
	       state.flags == (exclusive ? RTM_STATE_EXCLUSIVE : 0) && !state.waiters &&
	       (state.owner == getpid()) == (model->mine == WRITING) &&
	       (int)state.readers == (model->mine == READING) + (model->rivals == READING);
}

/* Copies the argument to a good place of any alignment, or picks a pointer that must fault. */
static void *put_somewhere(const union argument *argument, size_t size, bool bad)
{
	static char *edge;

	edge = edge ?: page_edge();
	if (!bad)
		return memcpy(edge - size - below(9), argument, size);
	switch (below(3)) {
	case 0:
		return (void *)(uintptr_t)below(4096);
	case 1:
		return (void *)(UINTPTR_MAX - below(4096));
	default:
		return edge - below(size);
	}
}

static void random_call(struct model *model, int step)
{
	unsigned int command = random_command();
	bool waits = would_wait(model, mode_asked(command)), valid = true, faults = false;
	void *pointer = (void *)(uintptr_t)extreme_value();
	errno_set allowed = ERRNO(ENOTTY);
	union argument argument;
	int result;

	memset(&argument, 0, sizeof(argument));
	if (waits && (command == RTM_IOC_LOCK || command == RTM_IOC_RDLOCK))
		command = timed_form(command);
	if (is_known(command)) {
		if (command == RTM_IOC_CREATE)
			valid = random_create(&argument.create);
		else if (_IOC_DIR(command) == _IOC_WRITE)
			valid = random_timeout(&argument.timeout, waits);
		if (_IOC_SIZE(command)) {
			faults = one_in(6);
			pointer = put_somewhere(&argument, _IOC_SIZE(command), faults);
		}
		allowed = errors_of(model, command);
		if (faults || !valid)
			allowed = (allowed & (ERRNO(EINVAL) | ERRNO(EEXIST))) |
				  (faults ? ERRNO(EFAULT) : ERRNO(EINVAL));
	}

	result = rtm_ioctl(model->fd, command, pointer);
	if (result ? (result < -62 && result != -ETIMEDOUT) || !(allowed & ERRNO(-result)) : allowed)
		AT(fail("seed %llu, step %d: command %#x gave %d, not one of the set %#llx",
			(unsigned long long)random_seed, step, command, result,
			(unsigned long long)allowed));
	if (!result)
		apply(model, command, &argument.create);
	if (!state_matches(model))
		AT(fail("seed %llu, step %d: command %#x gave %d and left a wrong state",
			(unsigned long long)random_seed, step, command, result));
}

/* Now and then a second thread takes or releases the lock. */
static void move_rival(struct model *model, struct actor *rival, struct lock *lock)
{
	if (model->rivals) {
		releases(rival, lock);
		model->rivals = UNHELD;
	} else if (model->kind && !model->mine) {
		model->rivals = model->kind == RTM_KIND_RWLOCK && one_in(2) ? READING : WRITING;
		does(rival, model->rivals == READING ? RTM_IOC_RDLOCK : RTM_IOC_LOCK, lock, 0);
	}
}

static void fuzz(bool privileged)
{
	struct actor *rival = new_actor(NORMAL);
	struct lock *locks[LOCKS];
	int created = 0;

	generator = random_seed + privileged;
	for (int i = 0; i < LOCKS; i++)
		locks[i] = lock_from(rtm_open());
	if (!privileged) {
		expect_eq(thread_set_priority(0, NORMAL), 0);
		drop_privileges();
	}
	for (int i = 0; i < LOCKS; i++) {
		struct model model = { .fd = locks[i]->fd };

		for (int call = 0; call < CALLS_PER_LOCK; call++) {
			if (one_in(25))
				move_rival(&model, rival, locks[i]);
			random_call(&model, i * CALLS_PER_LOCK + call);
		}
		created += !!model.kind;
		must(close(model.fd));
	}
	expect(created > LOCKS / 2);
}

TEST(as_root, DEVICE_ONLY)
{
	fuzz(true);
}

TEST(as_nobody, DEVICE_ONLY)
{
	fuzz(false);
}
