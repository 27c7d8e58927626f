// SPDX-License-Identifier: GPL-2.0
/* Runs each test in a process of its own, under a watchdog, and prints KTAP. */
#include <getopt.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "actor.h"
#include "calls.h"
#include "system.h"

#define MAX_TESTS	4096
#define EXIT_USAGE	2
#define EXIT_SKIP	4
#define REASON_SIZE	256
/* A whole test may take this many times the limit of one wait. */
#define WATCHDOG_FACTOR	10
/* The taint flags of a bad page, an oops, a warning and a soft lockup. */
#define TAINT_REPORTS	(1 << 5 | 1 << 7 | 1 << 9 | 1 << 14)

struct test {
	char name[128];
	void (*body)(void);
	enum variant variant;
	enum place place;
	unsigned int traits;
	int variants;
	/* The same for all variants of a test, and spread evenly among tests. */
	unsigned int first_turn;
};

enum outcome { PASSED, FAILED, SKIPPED, STUCK };

enum variant variant;
enum place place;
unsigned int traits;
uint64_t random_seed = 1;
uint64_t random_scale = 1;
uint64_t patience_s = 30;

static struct test tests[MAX_TESTS];
static int test_count;
static char *skip_reason;
/* Shared, because the test may never ask how one of its processes has ended. */
static bool *has_failed;
static const char *marked_file = __FILE__;
static int marked_line;

static const char usage[] =
	"Usage: rtm-selftests [OPTION]... [FILTER]...\n"
	"\n"
	"Runs the tests whose names contain a FILTER, or all. Run it as root in a guest:\n"
	"it hogs CPUs at real-time priority and steps the wall clock.\n"
	"\n"
	"  --list              print the names only\n"
	"  --every-variant     also those in memory whose turn it is not\n"
	"  --except FILTER     leave out those whose names contain it; may be repeated\n"
	"  --sample N          only every Nth test, from one that the seed picks\n"
	"  --fail-fast         stop at the first failure\n"
	"  --patience SECONDS  how long to wait for any one state (default 30)\n"
	"  --seed N            for the random tests, and for those turns (default 1)\n"
	"  --scale N           make the chaos tests N times as long\n"
	"  --times             print how long each test took\n";

void register_test(const char *file, const char *name, void (*body)(void), int variants,
		   unsigned int its_traits)
{
	static const char *const kinds[VARIANTS] = { ".mutex", ".write", ".read", ".read_held" };
	static const char *const places[PLACES] = { "", ".shared", ".private" };

	file = basename(file);
	for (int i = 0; i < PLACES * variants; i++) {
		struct test test = {
			.body = body, .variant = i % variants, .place = i / variants,
			.traits = its_traits, .variants = variants, .first_turn = strlen(name),
		};

		if (its_traits & 1 << test.place)
			continue;
		if (test_count == MAX_TESTS)
			fail("more than %d tests", MAX_TESTS);
		snprintf(test.name, sizeof(test.name), "%.*s.%s%s%s", (int)strcspn(file, "."), file,
			 name, variants > 1 ? kinds[test.variant] : "", places[test.place]);
		tests[test_count++] = test;
	}
}

void mark_line(const char *file, int line)
{
	marked_file = file;
	marked_line = line;
}

void fail(const char *format, ...)
{
	va_list arguments;

	if (has_failed)
		*has_failed = true;
	printf("# %s:%d: ", marked_file, marked_line);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	describe_actors();
	exit(EXIT_FAILURE);
}

void skip(const char *reason)
{
	snprintf(skip_reason, REASON_SIZE, "%s", reason);
	exit(EXIT_SKIP);
}

static const char *error_name(long long value)
{
	return (value < 0 && value > -4096 ? strerrorname_np(-value) : NULL) ?: "no error";
}

void check_equal(const char *what, long long found, long long wanted)
{
	if (found == wanted)
		return;
	if (found < 0 || wanted < 0)
		fail("%s is %lld (%s), not %lld (%s)", what, found, error_name(found), wanted,
		     error_name(wanted));
	fail("%s is %lld, not %lld", what, found, wanted);
}

bool out_of_patience(struct patience *patience)
{
	uint64_t now = now_ns(CLOCK_MONOTONIC);

	if (!patience->limit_ns)
		patience->limit_ns = now + patience_s * NS_PER_S;
	return now > patience->limit_ns;
}

void pause_briefly(struct patience *patience)
{
	if (patience->pause_ns < 5000000)
		patience->pause_ns = patience->pause_ns * 3 / 2 ?: 300000;
	nanosleep(&(struct timespec){ .tv_nsec = patience->pause_ns }, NULL);
}

bool keep_waiting(struct patience *patience)
{
	if (out_of_patience(patience))
		return false;
	pause_briefly(patience);
	return true;
}

static sigset_t child_signal(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
	return set;
}

/* Reaps as waitpid() does. Returns 0 if nothing ends within the watchdog's limit. */
static pid_t reap(pid_t which, int *status)
{
	struct timespec limit = { .tv_sec = patience_s * WATCHDOG_FACTOR * random_scale };
	sigset_t set = child_signal();
	pid_t pid;

	while (!(pid = waitpid(which, status, WNOHANG)))
		if (sigtimedwait(&set, NULL, &limit) < 0 && errno == EAGAIN)
			break;
	return pid;
}

static void __attribute__((noreturn)) become_test(const struct test *test)
{
	sigset_t set = child_signal();

	setpgid(0, 0);
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	variant = test->variant;
	place = test->place;
	traits = test->traits;
	prepare_locks();
	test->body();
	exit(EXIT_SUCCESS);
}

/* What the module keeps for locks in user memory. All of it must go when their users have. */
static long long kept_by_the_module(void)
{
	if (!exists(COUNTERS))
		return 0;
	return counter("threads") + counter("turnstiles") + counter("conditions");
}

static bool has_leaked(long long kept_before)
{
	struct patience patience = {};

	while (kept_by_the_module() > kept_before)
		if (!keep_waiting(&patience))
			return true;
	return false;
}

static enum outcome run_test(const struct test *test)
{
	long long kept = test->place == PLACE_DEVICE ? 0 : kept_by_the_module();
	long long taint = read_number("/proc/sys/kernel/tainted");
	int64_t wall_offset = wall_clock_offset();
	pid_t child, ended, straggler;
	int status = 0;

	*has_failed = false;
	child = fork();
	if (child < 0)
		fail("fork: %m");
	if (!child)
		become_test(test);

	ended = reap(child, &status);
	kill(-child, SIGKILL);
	do
		straggler = reap(-child, NULL);
	while (straggler > 0);
	restore_wall_clock(wall_offset);
	remove_scratch_folders();

	if (!straggler) {
		puts("# SIGKILL does not end the test");
		return STUCK;
	}
	if (!ended)
		puts("# ended by the watchdog");
	else if (WIFSIGNALED(status))
		printf("# ended by SIG%s\n", sigabbrev_np(WTERMSIG(status)));
	else if (read_number("/proc/sys/kernel/tainted") & ~taint & TAINT_REPORTS)
		puts("# the kernel reported a problem: see its log");
	else if (test->place != PLACE_DEVICE && has_leaked(kept))
		puts("# handles, turnstiles or conditions outlive the test: see " COUNTERS);
	else if (WEXITSTATUS(status) == EXIT_SKIP)
		return SKIPPED;
	else if (WEXITSTATUS(status) == EXIT_SUCCESS && !*has_failed)
		return PASSED;
	return FAILED;
}

static void __attribute__((noreturn)) refuse(const char *problem, const char *detail)
{
	fprintf(stderr, "rtm-selftests: %s: %s\n", problem, detail);
	exit(EXIT_USAGE);
}

static void prepare_to_run(void)
{
	sigset_t set = child_signal();
	int fd = rtm_open(), error;

	if (fd < 0)
		refuse("cannot open " RTM_DEVICE " (load the module and run as root)", strerror(-fd));
	error = rtm_ioctl(fd, RTM_IOC_PASS, &module_pass);
	if (error)
		refuse("the module gives no pass (it is older than these tests)", strerror(-error));
	close(fd);
	error = thread_set_priority(0, DIRECTOR_PRIORITY);
	if (error)
		refuse("cannot use SCHED_FIFO (run as root)", strerror(-error));
	skip_reason = shared_memory(REASON_SIZE);
	has_failed = shared_memory(sizeof(*has_failed));
	sigprocmask(SIG_BLOCK, &set, NULL);
	/* So that one test's processes are all gone before the next starts. */
	prctl(PR_SET_CHILD_SUBREAPER, 1);
}

static int run_all(bool fail_fast, bool times)
{
	int totals[STUCK + 1] = {};

	prepare_to_run();
	printf("KTAP version 1\n1..%d\n", test_count);
	for (int i = 0; i < test_count; i++) {
		uint64_t start = now_ns(CLOCK_MONOTONIC);
		enum outcome outcome = run_test(&tests[i]);
		bool bad = outcome == FAILED || outcome == STUCK;

		if (times)
			printf("# %llu ms\n", (now_ns(CLOCK_MONOTONIC) - start) / NS_PER_MS);
		printf("%sok %d %s", bad ? "not " : "", i + 1, tests[i].name);
		if (outcome == SKIPPED)
			printf(" # SKIP %s", skip_reason);
		putchar('\n');
		totals[bad ? FAILED : outcome]++;
		if (outcome == STUCK || (bad && fail_fast)) {
			puts("Bail out!");
			break;
		}
	}
	printf("# Totals: pass:%d fail:%d skip:%d\n", totals[PASSED], totals[FAILED], totals[SKIPPED]);
	return totals[FAILED] ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* To save time, the variants in memory take turns. Four seeds in a row run each at least once. */
static bool has_its_turn(const struct test *test)
{
	unsigned int turn = test->first_turn + test->variant + random_seed;
	bool runs_less = test->variants > 1 || test->traits & SLOW;
	bool runs_in_both = (test->traits & EITHER_MAPPING) == MEMORY_ONLY && !runs_less;

	if (test->place == PLACE_DEVICE || runs_in_both)
		return true;
	if (runs_less) {
		if (turn % 2)
			return false;
		turn /= 2;
	}
	return test->traits & DEVICE_ONLY || turn % 2 == (test->place == PLACE_PRIVATE);
}

static bool choose(bool *chosen, const char *filter, bool every_variant)
{
	bool found = false;

	for (int i = 0; i < test_count; i++)
		if (strstr(tests[i].name, filter) && (every_variant || has_its_turn(&tests[i])))
			chosen[i] = found = true;
	return found;
}

static void keep_only(const bool *chosen)
{
	int kept = 0;

	for (int i = 0; i < test_count; i++)
		if (chosen[i])
			tests[kept++] = tests[i];
	test_count = kept;
}

static void leave_out(const char *filter)
{
	bool chosen[MAX_TESTS];
	int before = test_count;

	for (int i = 0; i < test_count; i++)
		chosen[i] = !strstr(tests[i].name, filter);
	keep_only(chosen);
	if (test_count == before)
		refuse("no test's name contains", filter);
}

static void take_sample(unsigned int stride)
{
	bool chosen[MAX_TESTS];

	for (int i = 0; i < test_count; i++)
		chosen[i] = i % stride == random_seed % stride;
	keep_only(chosen);
}

static void select_tests(char **filters, int filter_count, bool every_variant)
{
	bool chosen[MAX_TESTS] = {};

	if (!filter_count)
		choose(chosen, "", every_variant);
	for (int f = 0; f < filter_count; f++)
		if (!choose(chosen, filters[f], every_variant) && !choose(chosen, filters[f], true))
			refuse("no test's name contains", filters[f]);
	keep_only(chosen);
}

static uint64_t parse_number(const char *text, uint64_t least, uint64_t most)
{
	uint64_t number;
	char *end;

	errno = 0;
	number = strtoull(text, &end, 0);
	if (errno || end == text || *end || *text == '-' || number < least || number > most)
		refuse("not a number, or out of range", text);
	return number;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "list", no_argument, NULL, 'l' },
		{ "every-variant", no_argument, NULL, 'e' },
		{ "except", required_argument, NULL, 'X' },
		{ "sample", required_argument, NULL, 'n' },
		{ "fail-fast", no_argument, NULL, 'f' },
		{ "patience", required_argument, NULL, 'p' },
		{ "seed", required_argument, NULL, 's' },
		{ "scale", required_argument, NULL, 'x' },
		{ "times", no_argument, NULL, 't' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	bool list = false, every_variant = false, fail_fast = false, times = false;
	unsigned int stride = 1;
	int option;

	setvbuf(stdout, NULL, _IOLBF, 0);
	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		switch (option) {
		case 'l':
			list = true;
			break;
		case 'e':
			every_variant = true;
			break;
		case 'X':
			leave_out(optarg);
			break;
		case 'n':
			stride = parse_number(optarg, 1, MAX_TESTS);
			break;
		case 'f':
			fail_fast = true;
			break;
		case 'p':
			patience_s = parse_number(optarg, 1, 3000);
			break;
		case 's':
			random_seed = parse_number(optarg, 0, UINT64_MAX);
			break;
		case 'x':
			random_scale = parse_number(optarg, 1, 10000);
			break;
		case 't':
			times = true;
			break;
		case 'h':
			fputs(usage, stdout);
			return EXIT_SUCCESS;
		default:
			fputs(usage, stderr);
			return EXIT_USAGE;
		}
	}
	select_tests(argv + optind, argc - optind, every_variant);
	take_sample(stride);
	if (!test_count)
		refuse("nothing to run", "these options leave no test");
	if (!list)
		return run_all(fail_fast, times);
	for (int i = 0; i < test_count; i++)
		puts(tests[i].name);
	return EXIT_SUCCESS;
}
