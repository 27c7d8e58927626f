/* SPDX-License-Identifier: GPL-2.0 */
/* Times a stretch, and marks its ends for scripts/profile. */
#ifndef RTM_BENCH_STOPWATCH_H
#define RTM_BENCH_STOPWATCH_H

#include <linux/ktime.h>
#include <linux/stringify.h>

#include "profile/marks.h"

#ifdef CONFIG_X86
#define leave_mark(...) asm volatile(".byte " __stringify(__VA_ARGS__) ::: "memory")
#else
#define leave_mark(...) barrier()
#endif

static inline u64 stopwatch_start(void)
{
	u64 now = ktime_get_ns();

	leave_mark(START_MARK);
	return now;
}

static inline s64 stopwatch_stop(u64 start)
{
	leave_mark(STOP_MARK);
	return ktime_get_ns() - start;
}

#endif
