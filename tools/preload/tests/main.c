// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: conformance list|run glibc|library|shared|standby [PART_OF_A_NAME]
 *
 *        conformance use OBJECT | objects USE (for the cases, which start it so)
 *
 * The caller sets the mode up. Prints "ok NAME" or "not ok NAME" for each case.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>

#include "case.h"

#define MAX_CASES	256
#define SECONDS_A_CASE	60

static struct test {
	const char *name;
	void (*run)(void);
	int modes;
} cases[MAX_CASES];
static int case_count;

enum mode mode;

/* A case's standard error is a file. This is how much of it has been read. */
static off_t *heard;

void add_case(const char *name, void (*run)(void), int modes)
{
	TRUE(case_count < MAX_CASES);
	cases[case_count++] = (struct test){ name, run, modes };
}

const char *said(int lines)
{
	static char text[4096];

	for (;; usleep(1000)) {
		ssize_t length = pread(STDERR_FILENO, text, sizeof(text) - 1, *heard);
		int found = 0;

		TRUE(length >= 0);
		text[length] = '\0';
		for (char *end = text; (end = strchr(end, '\n')); end++)
			found++;
		if (found >= lines) {
			*heard += length;
			return text;
		}
	}
}

static bool passes(const struct test *test)
{
	const char *unread;
	pid_t child;
	int status;

	child = FORKED(setpgid(0, 0), alarm(SECONDS_A_CASE), test->run());
	status = reap(child);
	kill(-child, SIGKILL);
	if (WIFSIGNALED(status))
		printf("# %s\n", strsignal(WTERMSIG(status)));
	unread = said(0);
	if (*unread)
		printf("# on standard error: %s", unread);
	return !status && !*unread;
}

/* glibc puts 1 in a locked mutex, and we a handle. */
static void check_mode(void)
{
	pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	Dl_info found;

	TRUE(dladdr(dlsym(RTLD_DEFAULT, "pthread_mutex_lock"), &found));
	EQ(!strstr(found.dli_fname, "librtm-preload"), mode == GLIBC);
	OK(pthread_mutex_lock(&mutex));
	EQ(mutex.__data.__lock != 1, !!(mode & OURS));
	OK(pthread_mutex_unlock(&mutex));
}

/* The library writes only to the standard error that the program started with. */
static void capture_stderr(char **argv)
{
	if (getenv("STDERR_IS_CAPTURED"))
		return;
	EQ(dup2(memfd_create("stderr", MFD_CLOEXEC), STDERR_FILENO), STDERR_FILENO);
	/* A memfd's offset has no lock, so threads that write at once would overwrite each other. */
	OK(fcntl(STDERR_FILENO, F_SETFL, O_APPEND));
	OK(setenv("STDERR_IS_CAPTURED", "1", true));
	OK(execvp(argv[0], argv));
}

int main(int argc, char **argv)
{
	static const char *const modes[] = { "glibc", "library", "shared", "standby" };
	bool is_listing, failed = false;

	setlinebuf(stdout);
	if (argc == 3 && !strcmp(argv[1], "use"))
		return use_shared(argv[2]);
	if (argc == 3 && !strcmp(argv[1], "objects"))
		return use_objects(argv[2]);
	for (int i = 0; i < 4 && argc > 2; i++)
		mode |= !strcmp(argv[2], modes[i]) << i;
	TRUE(mode);
	is_listing = !strcmp(argv[1], "list");
	if (!is_listing) {
		capture_stderr(argv);
		check_mode();
	}
	heard = new_memory(sizeof(*heard), true);
	if (!is_listing && mode == STANDBY)
		TRUE(strstr(said(1), "keeps glibc's locks"));

	for (struct test *test = cases; test < cases + case_count; test++) {
		bool is_ok;

		if (!(test->modes & mode) || (argc > 3 && !strstr(test->name, argv[3])))
			continue;
		is_ok = is_listing || passes(test);
		failed |= !is_ok;
		printf("%s%s::%s\n", is_listing ? "" : is_ok ? "ok " : "not ok ", argv[2], test->name);
	}
	return failed;
}
