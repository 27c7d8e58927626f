// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: old-module COMMAND...
 *
 * Runs COMMAND with the module answering as one from before condition variables does.
 */
#include <err.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rust_rtmutex.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define SKIP_UNLESS(test, value, steps) BPF_JUMP(BPF_JMP | (test) | BPF_K, value, 0, steps)

int main(int argc, char **argv)
{
	struct sock_filter steps[] = {
		LOAD(nr),
		SKIP_UNLESS(BPF_JEQ, SYS_prctl, 5),
		LOAD(args[0]),
		SKIP_UNLESS(BPF_JEQ, RTM_PRCTL, 3),
		LOAD(args[1]),
		SKIP_UNLESS(BPF_JSET, RTM_CALL_ON_COND, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = { sizeof(steps) / sizeof(*steps), steps };

	if (argc < 2)
		errx(2, "no command");
	if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter))
		err(1, "seccomp");
	execvp(argv[1], argv + 1);
	err(1, "%s", argv[1]);
}
