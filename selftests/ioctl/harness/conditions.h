/* SPDX-License-Identifier: GPL-2.0 */
/* The steps for condition variables, which come from new_cond(). */
#ifndef RTM_CONDITIONS_H
#define RTM_CONDITIONS_H

#include "steps.h"

/* The actor, which holds the mutex, begins to wait in the library. The timeout may be null. */
void starts_waiting(struct actor *actor, struct lock *cond, struct lock *mutex,
		    const struct rtm_timeout *timeout);
/* The actor takes the mutex, and waits in the library. */
void waits_on(struct actor *actor, struct lock *cond, struct lock *mutex);
void waits_on_until(struct actor *actor, struct lock *cond, struct lock *mutex,
		    struct rtm_timeout timeout);
/* The same past the library, so that the result is the module's. */
void waits_raw_on(struct actor *actor, struct lock *cond, struct lock *mutex);
/* The wait ends well, and the actor releases the mutex. */
void wakes(struct actor *actor, struct lock *mutex);

/* As waits_raw_on(), until a POSIX signal pauses the wait. The actor is then idle. */
void pauses_on(struct actor *actor, struct lock *cond, struct lock *mutex);
void starts_resuming(struct actor *actor, struct lock *cond, struct lock *mutex);
/* It goes back to sleep. */
void resumes(struct actor *actor, struct lock *cond, struct lock *mutex);

/* The call is RTM_CALL_SIGNAL or RTM_CALL_BROADCAST, and the library makes it if need be. */
void starts_notifying(struct actor *actor, unsigned int call, struct lock *cond);
void notifies(struct actor *actor, unsigned int call, struct lock *cond);
/* The word is clear, and the director signals and broadcasts without a call to the module. */
void needs_no_call(struct lock *cond);

#endif /* RTM_CONDITIONS_H */
