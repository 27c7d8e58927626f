/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_MEMORY_H
#define ORACLE_MEMORY_H

#include "step.h"

/* Makes the cast's locks in memory and conditions, where those of the last cast were. */
void memory_open(const struct cast *cast);
/* Makes the step's call, for which the device has this command. Returns a negative errno. */
int memory_call(const struct step *call, unsigned int command, const void *argument);
/* Makes a call that only memory has: one from UNLOCK_OTHER on. Only timed waits read the timeout. */
int memory_own_call(const struct step *call, const struct rtm_timeout *timeout);
/* Ends the anonymous holds, and perhaps some reads that are not. */
void memory_end_anonymous_holds(void);
/* The worker's thread has exited, so its handle is that of a dead holder. */
void memory_forget(int thread);

/* Only reads the lock's memory. */
struct words_outcome memory_observe_words(int lock);
/* Has the module claim the lock for a moment, and so clear away dead holders. */
int memory_ask_state(int lock, struct rtm_state *state);

struct cond_outcome memory_observe_cond(int cond, bool asks_state);

#endif /* ORACLE_MEMORY_H */
