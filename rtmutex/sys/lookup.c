// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kallsyms.h>
#include <linux/kprobes.h>

#include "lookup.h"

/*
 * With IBT a probe sits behind the function's first instruction. Call depth
 * tracking finds its thunk from the true start, and leaves out any other call.
 */
static void *start_of(const char *name, void *inside)
{
	char found[KSYM_SYMBOL_LEN];

	for (;; inside--) {
		sprint_symbol_no_offset(found, (unsigned long)inside - 1);
		if (strcmp(found, name))
			return inside;
	}
}

/* Registering a probe resolves its symbol. A disabled one changes no code. */
void *rtm_look_up(const char *name, const char *advice)
{
	struct kprobe probe = { .symbol_name = name, .flags = KPROBE_FLAG_DISABLED };
	int error = register_kprobe(&probe);
	void *address = probe.addr;

	if (error) {
		pr_err("%s is not exported, and a kprobe cannot find it (error %d): %s\n",
		       name, error, advice);
		return NULL;
	}
	unregister_kprobe(&probe);
	return start_of(name, address);
}
