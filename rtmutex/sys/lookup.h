/* SPDX-License-Identifier: GPL-2.0 */
/* Finds functions that the kernel does not export. */
#ifndef RTM_LOOKUP_H
#define RTM_LOOKUP_H

#include <linux/static_call.h>

/* Returns NULL after logging why, and the advice. */
void *rtm_look_up(const char *name, const char *advice);

/*
 * Points the static call rtm_call_FUNCTION at the function, and tells whether it
 * was found. With IBT a function that is not exported has no landing pad, and a
 * call through a pointer faults. A static call is patched into a direct one.
 */
#define rtm_bind(function, advice) ({					\
	typeof(function) *address = rtm_look_up(#function, advice);	\
									\
	static_call_update(rtm_call_##function, address);		\
	address != NULL;						\
})

#endif /* RTM_LOOKUP_H */
