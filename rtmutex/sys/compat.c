// SPDX-License-Identifier: GPL-2.0
/* In Linux 7.2 the file operations of a Rust misc device have no owner. */

#include <linux/fs.h>
#include <linux/module.h>

#include "shim.h"

/*
 * Only the VFS can drop the last reference safely, after release() has
 * returned, so the file gets operations that name their owner. misc_open()
 * runs one open at a time.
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
