/* SPDX-License-Identifier: GPL-2.0 */
/* Looking at a lock in memory, and writing to it, behind the library's back. */
#ifndef RTM_WORDS_H
#define RTM_WORDS_H

#include "steps.h"

/* The actor attaches, if it has not yet. */
uint32_t handle_of(struct actor *actor);
/* The word, or the first slot if takes() reads. */
uint32_t *holders_word(struct lock *lock);
/* The word and the slots are 0. */
bool is_clear(struct lock *lock);
/* The lock is clear, and the actor takes and releases it without a call to the module. */
void is_as_new(struct actor *actor, struct lock *lock);

/* A job: the actor's process unmaps the lock's page. */
int unmap_the_lock(struct actor *self);

#endif /* RTM_WORDS_H */
