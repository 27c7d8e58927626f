// SPDX-License-Identifier: GPL-2.0
/* Runs the tests of the 32-bit companion, which lies beside this program. */
#include <limits.h>
#include <sys/mman.h>

#include "selftest.h"

/* Its report is shown, as diagnostics, only if it fails. */
static void run_companion(const char *filter)
{
	int output = memfd_create("report", 0), code;
	char self[PATH_MAX] = "", *report, *line;
	pid_t child;

	must(output);
	must(readlink("/proc/self/exe", self, sizeof(self) - 1));
	child = fork();
	must(child);
	if (!child) {
		dup2(output, STDOUT_FILENO);
		execl(text("%s-32", self), "rtm-selftests-32", "--seed",
		      text("%llu", (unsigned long long)random_seed), "--patience",
		      text("%llu", (unsigned long long)patience_s), "--fail-fast", filter, NULL);
		code = errno;
		printf("cannot run %s-32: %m\n", self);
		exit(code);
	}
	code = exit_code(child);
	if (code == ENOEXEC)
		skip("the kernel does not run 32-bit programs");
	report = read_file(text("/proc/self/fd/%d", output));
	if (!code && strstr(report, " fail:0 skip:0\n"))
		return;
	while ((line = strsep(&report, "\n")))
		printf("#   %s\n", line);
	AT(fail("the 32-bit tests did not all pass"));
}

TEST(abi_from_32_bits, DEVICE_ONLY)
{
	run_companion("abi.");
}

TEST(timeout_from_32_bits, DEVICE_ONLY)
{
	run_companion("timeout.");
}

TEST(calls_from_32_bits, DEVICE_ONLY)
{
	run_companion("calls.");
}

TEST(fuzz_from_32_bits, DEVICE_ONLY)
{
	run_companion("fuzz.");
}
