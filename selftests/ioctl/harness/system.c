// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "runner.h"
#include "system.h"
#include "thread.h"

#define NOBODY	65534

char *text(const char *format, ...)
{
	va_list arguments;
	char *result;

	va_start(arguments, format);
	if (vasprintf(&result, format, arguments) < 0)
		fail("out of memory");
	va_end(arguments);
	return result;
}

char *read_file(const char *path)
{
	FILE *file = fopen(path, "re");
	char *contents = NULL;
	size_t size = 0;

	if (!file)
		fail("cannot open %s: %m", path);
	if (getdelim(&contents, &size, '\0', file) < 0) {
		if (ferror(file))
			fail("cannot read %s: %m", path);
		free(contents);
		contents = strdup("");
	}
	fclose(file);
	return contents;
}

long long read_number(const char *path)
{
	char *contents = read_file(path);
	long long number;

	if (sscanf(contents, "%lld", &number) != 1)
		fail("%s has no number", path);
	free(contents);
	return number;
}

long long read_field(const char *path, const char *key)
{
	char *contents = read_file(path), *rest = contents, *line;
	size_t length = strlen(key);
	long long number;

	while ((line = strsep(&rest, "\n"))) {
		size_t gap = strncmp(line, key, length) ? 0 : strspn(line + length, " \t:");

		if (gap && sscanf(line + length + gap, "%lld", &number) == 1) {
			free(contents);
			return number;
		}
	}
	fail("%s has no number for %s", path, key);
}

long long counter(const char *name)
{
	return read_field(COUNTERS, name);
}

long long module_references(void)
{
	return read_number(MODULE_SYSFS "/refcnt");
}

bool module_refuses_to_go(void)
{
	return module_references() > 0 &&
	       syscall(SYS_delete_module, "rust_rtmutex", O_NONBLOCK) < 0 && errno == EWOULDBLOCK;
}

void write_file(const char *path, const char *contents)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);

	/* tracefs takes one word at a time. */
	for (ssize_t written; *contents; contents += written) {
		written = fd < 0 ? -1 : write(fd, contents, strlen(contents));
		if (written < 0)
			fail("cannot write '%s' to %s: %m", contents, path);
	}
	close(fd);
}

bool exists(const char *path)
{
	return !access(path, F_OK);
}

char *beside_program(const char *name)
{
	char *program = realpath("/proc/self/exe", NULL);

	if (!program)
		fail("cannot find this program: %m");
	return text("%.*s%s", (int)(basename(program) - program), program, name);
}

static void *map(size_t size, int flags)
{
	void *memory = mmap(NULL, size, READ_WRITE, flags | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		fail("mmap: %m");
	return memory;
}

void load_module(const char *name, const char *parameters)
{
	int module = open(beside_program(name), O_RDONLY);

	if (module < 0)
		skip(text("%s is not beside this program; scripts/selftests builds it", name));
	if (syscall(SYS_finit_module, module, parameters, 0) && errno != EEXIST)
		fail("cannot load %s: %m", name);
	close(module);
}

void *shared_memory(size_t size)
{
	return map(size, MAP_SHARED);
}

void *private_memory(size_t size)
{
	return map(size, MAP_PRIVATE);
}

void *memory_in_place(size_t size)
{
	return map(size, place == PLACE_SHARED ? MAP_SHARED : MAP_PRIVATE);
}

int new_file(int pages)
{
	int fd = memfd_create("locks", MFD_CLOEXEC);

	if (fd < 0 || ftruncate(fd, pages * getpagesize()))
		fail("cannot make a file: %m");
	return fd;
}

void *map_page(void *address, int fd, int page, int protection, int flags)
{
	void *memory = mmap(address, getpagesize(), protection, flags | (address ? MAP_FIXED : 0), fd,
			    page * getpagesize());

	if (memory == MAP_FAILED)
		fail("mmap: %m");
	return memory;
}

char *page_edge(void)
{
	size_t page = getpagesize();
	char *edge = (char *)private_memory(2 * page) + page;

	if (mprotect(edge, page, PROT_NONE))
		fail("mprotect: %m");
	return edge;
}

int64_t wall_clock_offset(void)
{
	return now_ns(CLOCK_REALTIME) - now_ns(CLOCK_MONOTONIC);
}

void set_wall_clock(uint64_t ns)
{
	struct timespec time = { .tv_sec = ns / NS_PER_S, .tv_nsec = ns % NS_PER_S };

	if (clock_settime(CLOCK_REALTIME, &time))
		fail("cannot set the wall clock: %m");
}

void restore_wall_clock(int64_t offset)
{
	/* A test steps it by an hour; a small difference is only the gap between two readings. */
	if (llabs(wall_clock_offset() - offset) > 60 * (int64_t)NS_PER_S)
		set_wall_clock(now_ns(CLOCK_MONOTONIC) + offset);
}

/* As they were before the test pinned anything. */
static const cpu_set_t *allowed_cpus(void)
{
	static cpu_set_t set;

	if (!CPU_COUNT(&set) && sched_getaffinity(0, sizeof(set), &set))
		fail("sched_getaffinity: %m");
	return &set;
}

int cpu_count(void)
{
	return CPU_COUNT(allowed_cpus());
}

int nth_cpu(int n)
{
	for (int cpu = 0, seen = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, allowed_cpus()) && seen++ == n)
			return cpu;
	skip(text("needs %d CPUs", n + 1));
}

void use_one_cpu(void)
{
	check_equal("sched_setaffinity", thread_pin(0, nth_cpu(0)), 0);
}

void stop_being_real_time(void)
{
	if (sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){}))
		fail("sched_setscheduler: %m");
}

void allow_descriptors(int count)
{
	struct rlimit limit = { count + 100, count + 100 };

	if (setrlimit(RLIMIT_NOFILE, &limit))
		fail("setrlimit: %m");
}

void drop_privileges(void)
{
	/* The C library's wrappers would signal every thread to follow. */
	if (syscall(SYS_setgroups, 0, NULL) || syscall(SYS_setresgid, NOBODY, NOBODY, NOBODY) ||
	    syscall(SYS_setresuid, NOBODY, NOBODY, NOBODY))
		fail("cannot become nobody: %m");
}

pid_t new_child(void)
{
	pid_t child = fork();

	if (child < 0)
		fail("fork: %m");
	return child;
}

int exit_code(pid_t child)
{
	int status;

	if (waitpid(child, &status, 0) != child)
		fail("waitpid: %m");
	if (!WIFEXITED(status))
		fail("process %d ended by SIG%s", child, sigabbrev_np(WTERMSIG(status)));
	return WEXITSTATUS(status);
}

void unshare_or_skip(int flag)
{
	if (!unshare(flag))
		return;
	if (errno != EINVAL)
		fail("unshare: %m");
	skip("the kernel lacks this kind of namespace");
}

/* Lockdep, which shows in /proc, selects that option. */
void need_futex_deadlock_detection(void)
{
	if (exists("/proc/lockdep"))
		skip("with DEBUG_RT_MUTEXES on PREEMPT_RT, the kernel hangs on a futex in a cycle");
}

void make_cgroup(void)
{
	if (!exists(CGROUP_ROOT "/cgroup.controllers"))
		skip("cgroup2 is not mounted at " CGROUP_ROOT);
	if (mkdir(SCRATCH_CGROUP, 0755))
		fail("cannot make " SCRATCH_CGROUP ": %m");
}

void make_memory_cgroup(void)
{
	make_cgroup();
	if (!strstr(read_file(CGROUP_ROOT "/cgroup.controllers"), "memory"))
		skip("the kernel has no memory controller");
	write_file(CGROUP_ROOT "/cgroup.subtree_control", "+memory");
}

long long charged(void)
{
	return read_number(SCRATCH_CGROUP "/memory.current");
}

/* Slab is part of kernel memory. In Linux 6.18.15 its own count drifts upwards, a page at a time. */
long long slab_charged(void)
{
	long long slab = read_field(SCRATCH_CGROUP "/memory.stat", "slab");
	long long kernel = read_field(SCRATCH_CGROUP "/memory.stat", "kernel");

	return slab < kernel ? slab : kernel;
}

void drop_advance_charges(void)
{
	write_file(SCRATCH_CGROUP "/memory.high", "0");
}

long long dying_cgroups(void)
{
	return read_field(SCRATCH_CGROUP "/cgroup.stat", "nr_dying_descendants");
}

void join_cgroup(const char *cgroup, pid_t pid)
{
	write_file(text("%s/cgroup.procs", cgroup), text("%d", pid));
}

void start_tracing(const char *events)
{
	if (!exists(TRACEFS "/instances"))
		skip("tracefs is not mounted at " TRACEFS);
	if (mkdir(SCRATCH_TRACE, 0700))
		fail("cannot make " SCRATCH_TRACE ": %m");
	write_file(SCRATCH_TRACE "/set_event", events);
}

void clear_trace(void)
{
	if (close(open(SCRATCH_TRACE "/trace", O_WRONLY | O_TRUNC)))
		fail("cannot clear the trace: %m");
}

void remove_scratch_folders(void)
{
	static const char *const folders[] = { INNER_CGROUP, SCRATCH_CGROUP, SCRATCH_TRACE };

	for (int i = 0; i < ARRAY_SIZE(folders); i++) {
		struct patience patience = {};

		/* A reaped task counts as a cgroup's member until its last context switch. */
		while (rmdir(folders[i]) && errno == EBUSY && keep_waiting(&patience))
			;
	}
}
