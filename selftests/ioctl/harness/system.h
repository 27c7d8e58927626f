/* SPDX-License-Identifier: GPL-2.0 */
/* Files, clocks, CPUs, cgroups and traces. A call that goes wrong fails the test. */
#ifndef RTM_SYSTEM_H
#define RTM_SYSTEM_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/types.h>

#define MODULE_DEBUGFS	"/sys/kernel/debug/rust_rtmutex"
#define GRAPH		MODULE_DEBUGFS "/graph"
#define COUNTERS	MODULE_DEBUGFS "/counters"
#define MODULE_SYSFS	"/sys/module/rust_rtmutex"
#define CGROUP_ROOT	"/sys/fs/cgroup"
#define TRACEFS		"/sys/kernel/tracing"

#define READ_WRITE	(PROT_READ | PROT_WRITE)

/* The runner removes these after each test. */
#define SCRATCH_CGROUP	CGROUP_ROOT "/rtm-selftests"
#define INNER_CGROUP	SCRATCH_CGROUP "/inner"
#define SCRATCH_TRACE	TRACEFS "/instances/rtm-selftests"

/* A CPU keeps up to 64 pages charged in advance, and the test itself uses a few. */
#define CHARGE_SLACK	(100 * 4096)

/* The strings last until the test's process ends. */
char *text(const char *format, ...) __attribute__((format(printf, 1, 2)));
char *read_file(const char *path);

long long read_number(const char *path);
/* The number on the line of the file that starts with the key and a blank. */
long long read_field(const char *path, const char *key);
/* A line of COUNTERS. */
long long counter(const char *name);
long long module_references(void);
/* Tries to remove it, if it has a reference. */
bool module_refuses_to_go(void);
void write_file(const char *path, const char *contents);
bool exists(const char *path);
/* The path of a file in this program's folder. */
char *beside_program(const char *name);
/* Loads a module from there, unless it is loaded. Skips the test if there is no such file. */
void load_module(const char *name, const char *parameters);

/* Zeroed, and shared with child processes. */
void *shared_memory(size_t size);
void *private_memory(size_t size);
/* Zeroed, and shared or private as the test's place is. */
void *memory_in_place(size_t size);
/* A file in memory, of this many pages. */
int new_file(int pages);
/* Maps one page of it. The address may be null. */
void *map_page(void *address, int fd, int page, int protection, int flags);
/* The first byte of an inaccessible page, after a writable one. */
char *page_edge(void);

int64_t wall_clock_offset(void);
void set_wall_clock(uint64_t ns);
void restore_wall_clock(int64_t offset);

int cpu_count(void);
/* The kernel's number for the nth CPU that the test may use. Skips the test if there is none. */
int nth_cpu(int n);
/* Pins the calling thread, and so the actors that it makes later. */
void use_one_cpu(void);

/* For a director that goes long without a sleep, and would keep RCU's threads off its CPU. */
void stop_being_real_time(void);
void allow_descriptors(int count);
/* Turns the calling thread alone into the user nobody. */
void drop_privileges(void);
/* Forks. */
pid_t new_child(void);
/* Waits for a child to exit, and returns its exit code. */
int exit_code(pid_t child);

/* These skip the test if the kernel cannot do it. */
void unshare_or_skip(int flag);
void need_futex_deadlock_detection(void);

/* Makes SCRATCH_CGROUP, or skips the test. */
void make_cgroup(void);
/* The same, with its memory counted. */
void make_memory_cgroup(void);
long long charged(void);
/* Kernel objects only. Unlike the total, it has none that are freed but still paid for. */
long long slab_charged(void);
/* Makes the kernel drop the cgroup's caches, and what each CPU has charged it in advance. */
void drop_advance_charges(void);
/* A removed INNER_CGROUP stays, dying, until the last task that was in it has been freed. */
long long dying_cgroups(void);
void join_cgroup(const char *cgroup, pid_t pid);
/* Makes SCRATCH_TRACE, or skips the test. */
void start_tracing(const char *events);
void clear_trace(void);
void remove_scratch_folders(void);

#endif /* RTM_SYSTEM_H */
