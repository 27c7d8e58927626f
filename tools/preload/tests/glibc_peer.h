/* SPDX-License-Identifier: GPL-2.0 */
/* The file that glibc_peer has as its standard input, and through which it takes orders. */
#ifndef RTM_PRELOAD_GLIBC_PEER_H
#define RTM_PRELOAD_GLIBC_PEER_H

#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <unistd.h>

enum order { INITIALISE, WRITE_LOCK, WRITE_UNLOCK, LOCK, UNLOCK, SIGNAL };

struct meeting {
	pthread_mutex_t mutex;
	pthread_rwlock_t lock;
	pthread_cond_t cond;
	sem_t told, done;
	enum order order;
	int result;
};

static inline struct meeting *map_meeting(void)
{
	return mmap(NULL, sizeof(struct meeting), PROT_READ | PROT_WRITE, MAP_SHARED, STDIN_FILENO, 0);
}

#endif /* RTM_PRELOAD_GLIBC_PEER_H */
