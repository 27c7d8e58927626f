// SPDX-License-Identifier: GPL-2.0
/* What the series before Linux 7.3 lack. */

#include <linux/fs.h>
#include <linux/module.h>

#include "compat.h"
#include "lookup.h"
#include "shim.h"

#ifdef RTM_LINUX_6_18

#define bind(function) rtm_bind(function, "Linux 7.2 and later export it")

DEFINE_STATIC_CALL_NULL(rtm_call_task_work_add, task_work_add);
#ifdef CONFIG_PER_VMA_LOCK
DEFINE_STATIC_CALL_NULL(rtm_call_lock_vma_under_rcu, lock_vma_under_rcu);
#endif
#ifdef CONFIG_TIME_NS
DEFINE_STATIC_CALL_NULL(rtm_call_do_timens_ktime_to_host, do_timens_ktime_to_host);
#endif

int rtm_compat_bind(void)
{
	bool found = bind(task_work_add);

#ifdef CONFIG_PER_VMA_LOCK
	found &= bind(lock_vma_under_rcu);
#endif
#ifdef CONFIG_TIME_NS
	found &= bind(do_timens_ktime_to_host);
#endif
	return found ? 0 : -ENOENT;
}

#endif /* RTM_LINUX_6_18 */

/*
 * The file operations of a Rust misc device have no owner there. Only the VFS
 * can drop the last reference safely, after release() has returned, so the file
 * gets operations that name their owner. misc_open() runs one open at a time.
 */
int rtm_pin_module(struct file *file)
{
	static struct file_operations owned;

	if (file->f_op->owner)
		return 0;
	if (!try_module_get(THIS_MODULE))
		return -ENODEV;
	if (!owned.owner) {
		owned = *file->f_op;
		owned.owner = THIS_MODULE;
	}
	file->f_op = &owned;
	return 0;
}
