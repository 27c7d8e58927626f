/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_CONTENTION_H
#define ORACLE_CONTENTION_H

#include "step.h"

/* Starts to watch, until the process exits. */
void contention_watch(void);
/* The workers that have held a contended kernel lock since the last call. */
thread_set contention_collect(void);

#endif /* ORACLE_CONTENTION_H */
