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

extern enum variant variant;
extern uint64_t random_seed;
extern uint64_t patience_s;

void register_test(const char *file, const char *name, void (*body)(void), int variants);

#define TEST_VARIANTS(name, variants)						\
	static void name(void);							\
	static void __attribute__((constructor)) register_##name(void)		\
	{									\
		register_test(__FILE__, #name, name, variants);			\
	}									\
	static void name(void)

#define TEST(name)		TEST_VARIANTS(name, 1)
/* These run once for each meaning of new_lock(), or each one that is exclusive. */
#define TEST_EACH_LOCK(name)	TEST_VARIANTS(name, VARIANTS)
#define TEST_EXCLUSIVE(name)	TEST_VARIANTS(name, VARIANT_READ)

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
