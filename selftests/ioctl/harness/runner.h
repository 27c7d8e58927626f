/* SPDX-License-Identifier: GPL-2.0 */
/* Declaring tests, and how they pass, fail and skip. */
#ifndef RTM_RUNNER_H
#define RTM_RUNNER_H

#include <stdbool.h>
#include <stdint.h>

#define ARRAY_SIZE(array)	((int)(sizeof(array) / sizeof((array)[0])))

/* A test's main thread outranks every actor, so a hog cannot keep it from looking. */
#define DIRECTOR_PRIORITY	99

/* The four ways to get a lock that one thread holds and others wait for. */
enum variant {
	VARIANT_MUTEX,
	VARIANT_WRITE,		/* an rwlock, always taken for writing */
	VARIANT_READ,		/* an rwlock with a limit of one, always taken for reading */
	VARIANT_READ_HELD,	/* an rwlock that takes() reads and waits() writes */
	VARIANTS
};

/* Where the locks are. */
enum place {
	PLACE_DEVICE,
	PLACE_SHARED,		/* in user memory, in a shared mapping */
	PLACE_PRIVATE,
	PLACES
};

/* What may follow a test's name. The first three rule a place out. */
enum trait {
	MEMORY_ONLY	= 1 << PLACE_DEVICE,
	NOT_SHARED	= 1 << PLACE_SHARED,
	PROCESSES	= 1 << PLACE_PRIVATE,	/* several of them use one lock */
	DEVICE_ONLY	= NOT_SHARED | PROCESSES,
	SHARED_ONLY	= MEMORY_ONLY | PROCESSES,
	PRIVATE_ONLY	= MEMORY_ONLY | NOT_SHARED,
	INTERRUPTS	= 1 << PLACES,		/* it needs EINTR, which the library never returns */
	SLOW		= 2 << PLACES,		/* in memory, it runs on every second seed */
	EITHER_MAPPING	= MEMORY_ONLY | 4 << PLACES,	/* shared or private, by the seed */
};

extern enum variant variant;
extern enum place place;
extern unsigned int traits;
extern uint64_t random_seed;
extern uint64_t random_scale;
extern uint64_t patience_s;

void register_test(const char *file, const char *name, void (*body)(void), int variants,
		   unsigned int its_traits);

#define TEST_VARIANTS(name, variants, ...)					\
	static void name(void);							\
	static void __attribute__((constructor)) register_##name(void)		\
	{									\
		register_test(__FILE__, #name, name, variants,			\
			      0 __VA_OPT__(|) __VA_ARGS__);			\
	}									\
	static void name(void)

#define TEST(name, ...)			TEST_VARIANTS(name, 1, __VA_ARGS__)
/* These run once for each meaning of new_lock(), or each one that is exclusive. */
#define TEST_EACH_LOCK(name, ...)	TEST_VARIANTS(name, VARIANTS, __VA_ARGS__)
#define TEST_EXCLUSIVE(name, ...)	TEST_VARIANTS(name, VARIANT_READ, __VA_ARGS__)

/* Notes the line that a failure is blamed on. */
void mark_line(const char *file, int line);
#define AT(call)	(mark_line(__FILE__, __LINE__), call)

void fail(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));
void skip(const char *reason) __attribute__((noreturn));

void check_equal(const char *what, long long found, long long wanted);

/* Paces a loop that waits for a state. Starts zeroed. */
struct patience {
	uint64_t limit_ns;
	long pause_ns;
};

/* The limit is far above any honest wait: it only turns a hang into a message. */
bool out_of_patience(struct patience *patience);
void pause_briefly(struct patience *patience);
/* Pauses, and returns false once it is time to give up. */
bool keep_waiting(struct patience *patience);

#endif /* RTM_RUNNER_H */
