/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The load. Normal threads, the holders, each take one lock and ask for the next with a short
 * timeout, so a chain keeps forming and breaking. Deadline threads, the donors, lend their budgets
 * to it and soon give up.
 */
#ifndef DEADLINE_LOAD_H
#define DEADLINE_LOAD_H

#include <stdatomic.h>

#include "../common/harness.h"

#define HOLDERS		3
#define DONORS		2
#define PLAYERS		(HOLDERS + DONORS)

enum kind { MUTEX, RWLOCK, FUTEX };

struct form {
	const char *name;
	enum kind kind;
	bool donors_exit;	/* each after a few waits, and a new thread takes its place */
};

struct load {
	/* The holders first. A donor's place keeps its count from thread to thread. */
	struct player {
		atomic_int tid;
		atomic_ulong rounds;
		atomic_bool stopped;
	} player[PLAYERS];
	atomic_ulong given_up, served, exits;	/* of the donors */
	atomic_bool stop;
};

extern struct load load;

/* Once for each process. After load.stop, the holders stay, with no lock. */
void start_load(const struct form *form);

#endif /* DEADLINE_LOAD_H */
