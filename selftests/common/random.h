/* SPDX-License-Identifier: GPL-2.0 */
/* SplitMix64: a seed gives the same sequence with any C library and word size. */
#ifndef RTM_TEST_RANDOM_H
#define RTM_TEST_RANDOM_H

#include <stdint.h>

/* Any value of *state is a good seed. */
static inline uint64_t random_next(uint64_t *state)
{
	uint64_t mixed = *state += 0x9e3779b97f4a7c15ULL;

	mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9ULL;
	mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebULL;
	return mixed ^ mixed >> 31;
}

static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
	return (random_next(state) >> 32) * bound >> 32;
}

#endif /* RTM_TEST_RANDOM_H */
