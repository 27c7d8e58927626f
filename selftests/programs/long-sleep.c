// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into pip_stress, which stages its inversion only if its processes all start within one
 * usleep(500). Its authors advise a slow machine to lengthen that, but this version has no option.
 */
#include <time.h>
#include <unistd.h>

int usleep(useconds_t microseconds)
{
	long long ns = microseconds * 10 * 1000LL;

	return nanosleep(&(struct timespec){ ns / 1000000000, ns % 1000000000 }, NULL);
}
