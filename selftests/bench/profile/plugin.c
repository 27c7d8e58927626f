// SPDX-License-Identifier: GPL-2.0
/*
 * A QEMU plugin for a guest with one CPU. For each stretch between the marks of stopwatch.h, it
 * writes "STRETCH ADDRESS INSTRUCTIONS" for each block that ran, to the file in out=FILE.
 */
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "marks.h"

/* Debian does not ship qemu-plugin.h. */
struct tb;
struct insn;
typedef void exec_fn(unsigned int cpu, void *data);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*cb)(uint64_t, struct tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct tb *tb, exec_fn *cb, int flags, void *data);
void qemu_plugin_register_vcpu_insn_exec_cb(struct insn *insn, exec_fn *cb, int flags, void *data);
size_t qemu_plugin_tb_n_insns(const struct tb *tb);
uint64_t qemu_plugin_tb_vaddr(const struct tb *tb);
struct insn *qemu_plugin_tb_get_insn(const struct tb *tb, size_t index);
size_t qemu_plugin_insn_data(const struct insn *insn, void *to, size_t length);
int qemu_plugin_version = 4;

struct block {
	uint64_t address, length, runs;
	struct block *next;
};

static struct block *have_run;
static unsigned int stretch;
static bool counting;
static FILE *out;

static void on_block(unsigned int cpu, void *data)
{
	struct block *block = data;

	if (counting && !block->runs++) {
		block->next = have_run;
		have_run = block;
	}
}

static void on_start(unsigned int cpu, void *data)
{
	counting = true;
}

static void on_stop(unsigned int cpu, void *data)
{
	for (; have_run; have_run = have_run->next) {
		fprintf(out, "%u %016" PRIx64 " %" PRIu64 "\n", stretch, have_run->address,
			have_run->runs * have_run->length);
		have_run->runs = 0;
	}
	fflush(out);
	counting = false;
	stretch++;
}

static void on_translation(uint64_t id, struct tb *tb)
{
	static const uint8_t start[] = { START_MARK }, stop[] = { STOP_MARK };
	struct block *block = calloc(1, sizeof(*block));

	if (!block)
		abort();
	block->address = qemu_plugin_tb_vaddr(tb);
	block->length = qemu_plugin_tb_n_insns(tb);
	qemu_plugin_register_vcpu_tb_exec_cb(tb, on_block, 0, block);
	for (size_t i = 0; i < block->length; i++) {
		struct insn *insn = qemu_plugin_tb_get_insn(tb, i);
		uint8_t code[sizeof(start)] = {};

		qemu_plugin_insn_data(insn, code, sizeof(code));
		if (!memcmp(code, start, sizeof(code)))
			qemu_plugin_register_vcpu_insn_exec_cb(insn, on_start, 0, NULL);
		else if (!memcmp(code, stop, sizeof(code)))
			qemu_plugin_register_vcpu_insn_exec_cb(insn, on_stop, 0, NULL);
	}
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
	if (argc != 1 || strncmp(argv[0], "out=", 4))
		return -1;
	out = fopen(argv[0] + 4, "w");
	if (!out)
		return -1;
	qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
	return 0;
}
