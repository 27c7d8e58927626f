// SPDX-License-Identifier: GPL-2.0
/* The real locks in user memory and conditions, and what their words say: see docs/memory-protocol.md. */
#include <stdatomic.h>
#include <sys/mman.h>

#include "../common/harness.h"
#include "../common/lock.h"
#include "../common/memory_lock.h"
#include "memory.h"

#define VIEWS	2

static struct area {
	struct memory_lock lock[MAX_LOCKS];
	rtm_cond_t cond[MAX_CONDS];
} private_area;
/* One file mapped twice, so that the workers know a shared lock by different addresses. */
static struct area *shared_area[VIEWS];
static lock_set in_memory, shared;
static cond_set shared_conds;
static struct rtm_attach attach;
static atomic_uint handles[MAX_THREADS];
/* The flags that each lock has been given. The module may change only the overflow beside them. */
static atomic_uint given_flags[MAX_LOCKS];
/* The handle of the last thread that each lock's word named after its death. */
static uint32_t dead_writers[MAX_LOCKS];

static struct area *area_of(int thread, bool is_shared)
{
	return is_shared ? shared_area[thread % VIEWS] : &private_area;
}

static struct memory_lock *as_seen_by(int thread, int lock)
{
	return &area_of(thread, shared & ONLY(lock))->lock[lock];
}

static rtm_cond_t *cond_as_seen_by(int thread, int cond)
{
	return &area_of(thread, shared_conds & ONLY(cond))->cond[cond];
}

static void set_up(void)
{
	int file = must(memfd_create("oracle", 0), "memfd_create");
	int device = must(rtm_open(), RTM_DEVICE);

	must(ftruncate(file, sizeof(struct area)), "ftruncate");
	for (int view = 0; view < VIEWS; view++) {
		shared_area[view] = mmap(NULL, sizeof(struct area), PROT_READ | PROT_WRITE,
					 MAP_SHARED, file, 0);
		must(shared_area[view] == MAP_FAILED ? -1 : 0, "mmap");
	}
	must(rtm_ioctl(device, RTM_IOC_PASS, &attach.pass), "RTM_IOC_PASS");
	close(device);
	close(file);
}

static void give_flag(int lock, uint32_t flag)
{
	given_flags[lock] |= flag;
	__atomic_fetch_or(&as_seen_by(0, lock)->words.flags, flag, __ATOMIC_SEQ_CST);
}

void memory_open(const struct cast *cast)
{
	if (cast->in_memory && !shared_area[0])
		set_up();
	in_memory = cast->in_memory;
	shared = cast->shared;
	shared_conds = cast->shared_conds;
	for_each_in(lock, cast->in_memory) {
		must(memory_lock_init(as_seen_by(0, lock), cast->max_readers[lock]), "a new lock");
		given_flags[lock] = dead_writers[lock] = 0;
	}
	for_each_in(lock, cast->passable)
		give_flag(lock, RTM_RWLOCK_READERS_PASS);
	for_each_in(lock, cast->stalled)
		give_flag(lock, RTM_LOCK_STALLED);
	for (int cond = 0; cond < cast->conds; cond++)
		must(-rtm_cond_init(cond_as_seen_by(0, cond)), "a new condition");
}

static int take_past_library(struct memory_lock *lock, const struct step *call, const void *timeout)
{
	if (call->passes_waiters)
		return memory_lock_prctl(lock, RTM_CALL_TRYRDLOCK | RTM_CALL_PASS_WAITERS, NULL);
	return memory_lock_prctl(lock, call->read ? RTM_CALL_RDLOCK : RTM_CALL_LOCK, timeout);
}

int memory_call(const struct step *call, unsigned int command, const void *argument)
{
	struct memory_lock *lock = as_seen_by(call->thread, call->lock);
	int result = call->bare || call->passes_waiters ? take_past_library(lock, call, argument) :
							  memory_lock_call(lock, command, argument);

	/* Only now, to leave it to the library to attach a thread at its first lock. */
	if (!handles[call->thread] && (!result || result == -EOWNERDEAD))
		handles[call->thread] = must(rtm_prctl(RTM_CALL_ATTACH, &attach, NULL), "RTM_CALL_ATTACH");
	return result;
}

static int unlock_other(struct memory_lock *lock, bool keeps_writer)
{
	return memory_lock_prctl(lock, RTM_CALL_UNLOCK_OTHER | (keeps_writer ? RTM_CALL_KEEP_WRITER : 0), NULL);
}

int memory_own_call(const struct step *call, const struct rtm_timeout *timeout)
{
	struct memory_lock *lock = as_seen_by(call->thread, call->lock);
	rtm_cond_t *cond = cond_as_seen_by(call->thread, call->cond);

	switch (call->action) {
	case UNLOCK_OTHER:
		if (call->sets_semaphore)
			give_flag(call->lock, RTM_MUTEX_SEMAPHORE);
		return unlock_other(lock, call->keeps_writer);
	case SIGNAL:
		return -rtm_cond_signal(cond);
	case BROADCAST:
		return -rtm_cond_broadcast(cond);
	case WAIT:
		return -rtm_cond_wait(cond, &lock->mutex);
	default:
		return -rtm_cond_clockwait(cond, &lock->mutex, timeout->clockid, &(struct timespec){
			timeout->deadline_ns / NS_PER_S, timeout->deadline_ns % NS_PER_S });
	}
}

void memory_end_anonymous_holds(void)
{
	for_each_in(lock, in_memory)
		while (given_flags[lock] & RTM_LOCK_STALLED && !unlock_other(as_seen_by(0, lock), true))
			;
}

void memory_forget(int thread)
{
	for_each_in(lock, handles[thread] ? in_memory : 0)
		if ((as_seen_by(0, lock)->words.word & RTM_WORD_HANDLE) == handles[thread])
			dead_writers[lock] = handles[thread];
	handles[thread] = 0;
}

/* Empty for no handle, and for that of a dead holder. */
static thread_set named_by(uint32_t word)
{
	for (int thread = 0; word & RTM_WORD_HANDLE && thread < MAX_THREADS; thread++)
		if (handles[thread] == (word & RTM_WORD_HANDLE))
			return ONLY(thread);
	return 0;
}

/* A stalled lock's words account for every hold. Returns false if they do so in a way that they may not. */
static bool observe_stalled(int index, struct words_outcome *seen)
{
	const struct memory_lock *lock = as_seen_by(0, index);
	uint32_t word = lock->words.word, writer = word & RTM_WORD_HANDLE;
	uint32_t overflow = (lock->words.flags & RTM_RWLOCK_OVERFLOW) >> __builtin_ctz(RTM_RWLOCK_OVERFLOW);

	seen->counted_reads = overflow;
	for (int slot = 0; slot < memory_lock_slots(lock); slot++)
		seen->counted_reads += !!lock->words.slots[slot];
	seen->names_dead_writer = writer == RTM_HANDLE_ANONYMOUS || (writer && writer == dead_writers[index]);
	return (!overflow || word & RTM_WORD_KERNEL) && (!writer || seen->writer || seen->names_dead_writer);
}

struct words_outcome memory_observe_words(int index)
{
	const struct memory_lock *lock = as_seen_by(0, index);
	uint32_t word = lock->words.word, mark = word & RTM_WORD_KERNEL;
	bool is_sound = !(word & (RTM_WORD_PENDING | RTM_WORD_RESERVED));
	bool is_stalled = given_flags[index] & RTM_LOCK_STALLED;
	uint32_t modules_flags = is_stalled && lock->is_rwlock ? RTM_RWLOCK_OVERFLOW : 0;
	struct words_outcome seen = { .writer = named_by(word) };

	is_sound &= (lock->words.flags & ~modules_flags) == given_flags[index];
	is_sound &= !is_stalled || observe_stalled(index, &seen);
	for (int slot = 0; slot < memory_lock_slots(lock); slot++) {
		uint32_t reader = lock->words.slots[slot];

		is_sound &= !reader || (reader & ~RTM_WORD_HANDLE) == mark;
		if (!mark && named_by(reader)) {
			seen.readers |= named_by(reader);
			seen.read_holds++;
		}
	}
	seen.marking = !is_sound ? MISMARKED : mark ? MARKED : UNMARKED;
	return seen;
}

int memory_ask_state(int lock, struct rtm_state *state)
{
	return memory_lock_call(as_seen_by(0, lock), RTM_IOC_STATE, state);
}

struct cond_outcome memory_observe_cond(int index, bool asks_state)
{
	rtm_cond_t *cond = cond_as_seen_by(0, index);
	uint32_t word = __atomic_load_n(&cond->word, __ATOMIC_SEQ_CST);
	struct rtm_state state = {};

	if (asks_state) {
		must(-rtm_thread_init(), "cannot attach");
		must(rtm_prctl(RTM_CALL_STATE | RTM_CALL_ON_COND, cond, &state), "RTM_CALL_STATE");
	}
	return (struct cond_outcome){ !word ? UNMARKED : word == RTM_WORD_KERNEL ? MARKED : MISMARKED,
				      state.waiters, state.top_priority };
}
