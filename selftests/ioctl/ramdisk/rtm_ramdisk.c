// SPDX-License-Identifier: GPL-2.0
/*
 * /dev/rtm_ramdisk, a block device for the tests to map. It reads as zeros and drops what is
 * written, so its contents last only as long as they are in the page cache.
 */
#include <linux/module.h>

#ifdef CONFIG_BLOCK

#include <linux/blkdev.h>

static struct gendisk *disk;

static void submit(struct bio *bio)
{
	if (bio_op(bio) == REQ_OP_READ)
		zero_fill_bio(bio);
	bio_endio(bio);
}

static const struct block_device_operations operations = {
	.owner = THIS_MODULE,
	.submit_bio = submit,
};

static int __init add(void)
{
	int error;

	disk = blk_alloc_disk(NULL, NUMA_NO_NODE);
	if (IS_ERR(disk))
		return PTR_ERR(disk);
	disk->fops = &operations;
	strscpy(disk->disk_name, KBUILD_MODNAME);
	set_capacity(disk, 16 * PAGE_SECTORS);
	error = add_disk(disk);
	if (error)
		put_disk(disk);
	return error;
}
module_init(add);

static void __exit remove(void)
{
	del_gendisk(disk);
	put_disk(disk);
}
module_exit(remove);

#endif /* CONFIG_BLOCK */

MODULE_DESCRIPTION("A block device to map, for the selftests of rust_rtmutex");
MODULE_LICENSE("GPL");
