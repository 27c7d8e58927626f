// SPDX-License-Identifier: GPL-2.0
/* Objects that are shared with a process that does not have the library. */
#include "case.h"
#include "glibc_peer.h"

static struct meeting *start_peer(void)
{
	struct meeting *at;

	EQ(dup2(memfd_create("meeting", 0), STDIN_FILENO), STDIN_FILENO);
	OK(ftruncate(STDIN_FILENO, sizeof(*at)));
	at = map_meeting();
	TRUE(at != MAP_FAILED);
	OK(sem_init(&at->told, true, 0) || sem_init(&at->done, true, 0));
	TRUE(FORKED(OK(unsetenv("LD_PRELOAD")), OK(execlp("glibc_peer", "glibc_peer", NULL))) > 0);
	return at;
}

static int in_peer(struct meeting *at, enum order order)
{
	at->order = order;
	OK(sem_post(&at->told) || sem_wait(&at->done));
	return at->result;
}

CASE(GLIBC | OURS, shared_objects_that_glibc_initialised_stay_its_own)
{
	struct meeting *at = start_peer();
	struct pair pair = { &at->cond, &at->mutex };
	struct actor *other = actor("other", 0);

	at->mutex = *new_mutex(PSHARED);
	at->lock = *new_rwlock(0, true);
	at->cond = *new_cond(CLOCK_REALTIME, true);
	/* Without RTM_SHARED, ours have left that to glibc. */
	if (mode == SHARED)
		OK(in_peer(at, INITIALISE));
	OK(in_peer(at, WRITE_LOCK));
	BLOCK(other, pthread_rwlock_rdlock, &at->lock);
	OK(in_peer(at, WRITE_UNLOCK));
	OK(finish(other));
	BLOCK(other, lock_and_wait, &pair);
	OK(in_peer(at, LOCK));
	OK(in_peer(at, SIGNAL));
	TRUE(is_blocked(other));
	OK(in_peer(at, UNLOCK));
	OK(finish(other));
}
