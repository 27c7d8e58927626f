// SPDX-License-Identifier: GPL-2.0
/* Code that binds straight to libc shares locks with the rest of the program. */
#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <threads.h>

#include "case.h"

/* Only the caller's run path leads to the plugin. */
#define PLUGIN "libplugin.so"

static void *handle;

static void open_library(const char *file, int flags)
{
	handle = dlopen(file, flags);
	TRUE(handle);
}

static void *by_handle(const char *name)
{
	return dlsym(handle, name);
}

static void *in_plugin(const char *name)
{
	char own[64];

	snprintf(own, sizeof(own), "plugin_%s", name);
	return by_handle(own);
}

/* One side's functions, pthread's or C11's. Both return 0 for success. */
struct side {
	int (*lock)(void *mutex), (*unlock)(void *mutex);
	int (*signal)(void *cond), (*wait)(void *cond, void *mutex);
};

#define PTHREAD_SIDE(find) ((struct side){ find("pthread_mutex_lock"), find("pthread_mutex_unlock"), \
					   find("pthread_cond_signal"), find("pthread_cond_wait") })
#define C11_SIDE(find) ((struct side){ find("mtx_lock"), find("mtx_unlock"), find("cnd_signal"), \
				       find("cnd_wait") })
#define IN_PROGRAM(name) dlsym(RTLD_DEFAULT, name)

struct turn {
	struct side side;
	struct pair pair;
};

static int wait_once(struct turn *turn)
{
	return turn->side.wait(turn->pair.cond, turn->pair.mutex);
}

/* `second` waits for the mutex and then for the condition, and `first` ends each wait. */
static void take_turns(struct side first, struct side second, struct pair pair)
{
	struct actor *other = actor("other", 0);
	struct turn turn = { second, pair };

	OK(first.lock(pair.mutex));
	BLOCK(other, second.lock, pair.mutex);
	OK(first.unlock(pair.mutex));
	OK(finish(other));
	BLOCK(other, wait_once, &turn);
	OK(first.lock(pair.mutex));
	OK(first.signal(pair.cond));
	TRUE(is_blocked(other));
	OK(first.unlock(pair.mutex));
	OK(finish(other));
	OK(RUN(other, second.unlock, pair.mutex));
}

static void share_pair(struct side program, struct side theirs, struct pair pair)
{
	take_turns(program, theirs, pair);
	take_turns(theirs, program, pair);
}

static void share_locks(void *(*find)(const char *name))
{
	pthread_rwlock_t *lock = new_rwlock(0, false);
	struct actor *other = actor("other", 0);
	mtx_t mutex;
	cnd_t cond;

	OK(RUN(other, find("pthread_rwlock_rdlock"), lock));
	EQ(pthread_rwlock_trywrlock(lock), EBUSY);
	OK(RUN(other, find("pthread_rwlock_unlock"), lock));
	OK(pthread_rwlock_wrlock(lock));
	BLOCK(other, find("pthread_rwlock_rdlock"), lock);
	OK(pthread_rwlock_unlock(lock));
	OK(finish(other));

	/* The library passes process-shared objects on to glibc, and must not get them back. */
	for (int is_shared = 0; is_shared < 2; is_shared++)
		share_pair(PTHREAD_SIDE(IN_PROGRAM), PTHREAD_SIDE(find),
			   (struct pair){ new_cond(CLOCK_REALTIME, is_shared),
					  new_mutex(is_shared ? PSHARED : 0) });
	OK(mtx_init(&mutex, mtx_plain) || cnd_init(&cond));
	share_pair(C11_SIDE(IN_PROGRAM), C11_SIDE(find), (struct pair){ (void *)&cond, (void *)&mutex });
}

CASE(ALL, locks_are_shared_with_a_plugin_bound_deeply_and_lazily)
{
	open_library(PLUGIN, RTLD_DEEPBIND | RTLD_LAZY);
	share_locks(in_plugin);
}

CASE(ALL, locks_are_shared_with_a_plugin_bound_deeply_and_at_once)
{
	open_library(PLUGIN, RTLD_DEEPBIND | RTLD_NOW);
	share_locks(in_plugin);
}

CASE(ALL, locks_are_shared_with_functions_bound_by_libcs_handle)
{
	open_library("libc.so.6", RTLD_NOW);
	share_locks(by_handle);
}

CASE(ALL, locks_are_shared_with_functions_bound_as_the_next_after_a_plugin)
{
	open_library(PLUGIN, RTLD_NOW);
	share_locks(in_plugin("next"));
}

CASE(GLIBC | OURS, every_name_and_version_in_libc_is_the_programs_function)
{
	static const struct {
		const char *name, *version;
	} functions[] = {
#include "lock_functions.h"
	};
	int count = sizeof(functions) / sizeof(*functions);

	TRUE(count > 50);
	open_library("libc.so.6", RTLD_NOW);
	for (int i = 0; i < count; i++) {
		const char *name = functions[i].name, *version = functions[i].version;
		void *libcs = dlvsym(handle, name, version);

		expect(libcs && libcs == dlvsym(RTLD_DEFAULT, name, version), true, name, version, i);
	}
}

CASE(ALL, only_the_data_of_libc_is_left_writable)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	char line[512];
	int writable = 0;

	while (fgets(line, sizeof(line), maps))
		writable += strstr(line, "/libc.so.6") && strstr(line, " rw");
	EQ(writable, 1);
}

/* The program is bound to glibc by then, and its locks may be held. */
CASE(GLIBC, the_library_leaves_libc_alone_if_it_is_opened_late)
{
	void *before = IN_PROGRAM("pthread_mutex_lock");

	open_library("librtm-preload.so", RTLD_NOW | RTLD_GLOBAL);
	TRUE(by_handle("pthread_mutex_lock") != before);
	TRUE(IN_PROGRAM("pthread_mutex_lock") == before);
}

static void open_namespaces(typeof(dlmopen) *open)
{
	TRUE(open(LM_ID_BASE, "libc.so.6", RTLD_NOW));
	TRUE(!*said(0));
	TRUE(open(LM_ID_NEWLM, PLUGIN, RTLD_NOW));
	EQ(!!strstr(said(0), "another namespace keeps glibc's locks"), !!(mode & OURS));
	TRUE(!open(LM_ID_NEWLM, "libabsent.so", RTLD_NOW));
	TRUE(strstr(dlerror(), "libabsent.so"));
}

CASE(ALL, a_new_namespace_is_warned_of_once_and_bound_by_the_callers_run_path)
{
	OK(reap(FORKED(open_namespaces(dlmopen))));
	open_library(PLUGIN, RTLD_DEEPBIND | RTLD_NOW);
	open_namespaces(in_plugin("dlmopen"));
}

/* Returns whether libc was redirected. The library must have said so in one line if not. */
static bool binds_under(int (*restrict_process)(void))
{
	int status = reap(FORKED(OK(restrict_process()), OK(execlp("binds", "binds", NULL))));
	const char *text = said(0);

	TRUE(WIFEXITED(status));
	if (!status) {
		TRUE(!*text);
		return true;
	}
	TRUE(strstr(text, "rtm: cannot make libc's symbol table writable") == text);
	TRUE(strchr(text, '\n') == text + strlen(text) - 1);
	return false;
}

/* As if every mapping were sealed. */
static int forbid_making_writable(void)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mprotect, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, PROT_WRITE, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		     &(struct sock_fprog){ sizeof(code) / sizeof(*code), code });
}

CASE(GLIBC | LIBRARY, a_refusal_to_change_libc_is_said_and_the_program_runs)
{
	EQ(binds_under(forbid_making_writable), mode == GLIBC);
}

static int deny_write_execute(void)
{
	return prctl(PR_SET_MDWE, PR_MDWE_REFUSE_EXEC_GAIN, 0L, 0L, 0L);
}

/* Only x86's libc is sure to keep its symbols apart from its code. */
CASE(GLIBC | LIBRARY, the_program_runs_where_no_memory_may_be_writable_and_executable)
{
	__attribute__((unused)) bool is_redirected = binds_under(deny_write_execute);

#ifdef __x86_64__
	TRUE(is_redirected);
#endif
}
