// SPDX-License-Identifier: GPL-2.0
/*
 * /dev/rtm_bench, for rtm bench. Writing "SCENE ours|peer SIZE" plays a scene, and a read then
 * gives its figure as a native s64. Its ioctl does nothing, as a yardstick.
 */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "bench.h"

static const struct scene {
	const char *name;
	int (*stage)(struct cast *cast);
	s64 (*measure)(struct cast *cast);
	enum { MEDIAN, ONCE } repeat;
} scenes[] = {
	{ "mutex-pairs", stage_lock, time_mutex_pairs },
	{ "read-pairs", stage_lock, time_read_pairs },
	{ "write-pairs", stage_lock, time_write_pairs },
	{ "second-reader", stage_second_reader, time_read_pairs },
	{ "eighth-reader", stage_eighth_reader, time_read_pairs },
	{ "handover", stage_contender, time_handover },
	{ "handover-rounds", stage_contender, time_handover_round },
	{ "chain", stage_chain, wait_and_withdraw },
	{ "queue", stage_queue, wait_and_withdraw },
	{ "writer", stage_readers, wait_and_withdraw },
	{ "drain", stage_readers, time_drain },
	{ "throughput", stage_lock, count_throughput, ONCE },
	{ "irqs-known", NULL, irqs_off_known, ONCE },
	{ "irqs-chain", stage_chain, irqs_off_waiting, ONCE },
	{ "irqs-readers", stage_readers, irqs_off_waiting, ONCE },
	{ "irqs-setattr-chain", stage_chain, irqs_off_setattr, ONCE },
	{ "irqs-setattr-readers", stage_readers, irqs_off_setattr, ONCE },
	{ "stack-chain", stage_chain, stack_of_wait },
	{ "stack-nested", stage_nested_readers, stack_of_wait },
	{ "bytes-mutex", NULL, bytes_of_mutex, ONCE },
	{ "bytes-rwlock", NULL, bytes_of_rwlock, ONCE },
	{ "bytes-readers", NULL, bytes_of_readers, ONCE },
	{ "bytes-locking", stage_contender, bytes_allocated_by_mutex, ONCE },
};

/* Guards these two, and lets one scene play at a time. */
static DEFINE_MUTEX(playing);
static const struct side *our_side;
static s64 figure;

void rtm_bench_set_ours(const struct side *side)
{
	guard(mutex)(&playing);
	our_side = side;
}
EXPORT_SYMBOL_GPL(rtm_bench_set_ours);

static s64 play(const struct scene *scene, const struct side *side, unsigned int size)
{
	struct cast cast;
	s64 result = cast_init(&cast, side, size);

	if (!result && scene->stage)
		result = scene->stage(&cast);
	if (!result)
		result = scene->repeat == ONCE ? scene->measure(&cast) :
						 median_of(&cast, scene->measure);
	cast_dismiss(&cast);
	return result;
}

static ssize_t bench_write(struct file *file, const char __user *from, size_t length, loff_t *pos)
{
	char request[64] = "", name[32], whose[8];
	const struct side *side = &peer_side;
	unsigned int size;

	if (length >= sizeof(request))
		return -EINVAL;
	if (copy_from_user(request, from, length))
		return -EFAULT;
	if (sscanf(request, "%31s %7s %u", name, whose, &size) != 3 || !size || size > MAX_SIZE)
		return -EINVAL;
	if (current->policy != SCHED_FIFO || current->rt_priority != PRIO_CONDUCTOR ||
	    current->nr_cpus_allowed != 1)
		return -EPERM;

	guard(mutex)(&playing);
	if (!strcmp(whose, "ours"))
		side = our_side;
	else if (strcmp(whose, "peer"))
		return -EINVAL;
	if (!side)
		return -ENODEV;
	for (int i = 0; i < ARRAY_SIZE(scenes); i++) {
		if (!strcmp(name, scenes[i].name)) {
			figure = play(&scenes[i], side, size);
			return figure < 0 ? figure : length;
		}
	}
	return -EINVAL;
}

static ssize_t bench_read(struct file *file, char __user *to, size_t length, loff_t *pos)
{
	loff_t start = 0;

	guard(mutex)(&playing);
	return simple_read_from_buffer(to, length, &start, &figure, sizeof(figure));
}

static long bench_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	return 0;
}

static const struct file_operations bench_fops = {
	.owner = THIS_MODULE,
	.write = bench_write,
	.read = bench_read,
	.unlocked_ioctl = bench_ioctl,
};

static struct miscdevice bench_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "rtm_bench",
	.fops = &bench_fops,
	.mode = 0600,
};
module_misc_device(bench_device);

MODULE_DESCRIPTION("The harness of rtm bench, and the kernel's own locks");
MODULE_LICENSE("GPL");
