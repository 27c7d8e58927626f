/* SPDX-License-Identifier: GPL-2.0-only OR MIT */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <unistd.h>

#define EXPECT(actual, expected) expect(actual, expected, #actual, __FILE__, __LINE__)
#define OK(call) EXPECT(call, 0)

static inline void expect(long actual, long expected, const char *text, const char *file, int line)
{
	if (actual == expected)
		return;
	fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, text, actual, expected);
	_exit(1);
}

#endif
