// SPDX-License-Identifier: GPL-2.0

#include <linux/fs.h>
#include <linux/interval_tree_generic.h>
#include <linux/mm.h>
#include <linux/mount.h>
#include <linux/pagemap.h>
#include <linux/uaccess.h>
#include <asm/futex.h>

#include "compat.h"
#include "shim.h"

bool rtm_user_read(unsigned long address, u32 *words, size_t count)
{
	const u32 __user *from = (const u32 __user *)address;
	bool is_read = false;

	pagefault_disable();
	if (user_read_access_begin(from, count * sizeof(*from))) {
		for (size_t i = 0; i < count; i++)
			unsafe_get_user(words[i], from + i, out);
		is_read = true;
out:
		user_read_access_end();
	}
	pagefault_enable();
	smp_acquire__after_ctrl_dep();
	return is_read;
}

/* Returns the value that it found, or a negative number. */
s64 rtm_user_cmpxchg(unsigned long address, u32 old, u32 new)
{
	u32 found;
	int error;

	pagefault_disable();
	error = futex_atomic_cmpxchg_inatomic(&found, (u32 __user *)address, old, new);
	pagefault_enable();
	smp_acquire__after_ctrl_dep();
	/* An LL/SC machine may give up. That too is overcome by trying again with interrupts on. */
	return error ? -1 : (s64)found;
}

bool rtm_user_fault_in(unsigned long address, size_t bytes)
{
	char __user *start = (char __user *)address;

	return access_ok(start, bytes) && !fault_in_safe_writeable(start, bytes);
}

static bool is_shared(const struct vm_area_struct *vma)
{
	return vma->vm_file && (vma->vm_flags & VM_MAYSHARE);
}

static int describe_private(struct rtm_place *place, unsigned long address)
{
	*place = (struct rtm_place){
		.space = current->mm,
		.offset = address,
		.public_space = current->tgid,
	};
	return 0;
}

/* Character devices and anonymous inodes can have one f_mapping for unrelated memory. */
static bool offsets_name_its_memory(struct inode *inode)
{
	return (S_ISREG(inode->i_mode) && !IS_ANON_FILE(inode)) || S_ISBLK(inode->i_mode);
}

/*
 * Whoever cannot write a lock must have no say in it. The place outlives this
 * caller, so it does not pin the struct file, and with that the caller's flock.
 */
static int describe(struct rtm_place *place, struct vm_area_struct *vma, unsigned long address)
{
	struct inode *inode;

	if (!vma || !is_shared(vma))
		return describe_private(place, address);
	inode = vma->vm_file->f_mapping->host;
	if (!vma_is_shared_maywrite(vma) || !offsets_name_its_memory(inode))
		return -EFAULT;
	ihold(inode);
	*place = (struct rtm_place){
		.space = vma->vm_file->f_mapping,
		.offset = ((u64)vma->vm_pgoff << PAGE_SHIFT) + (address - vma->vm_start),
		.public_space = inode->i_ino ^ (u64)inode->i_sb->s_dev << 32,
		.inode = inode,
		.mount = mntget(vma->vm_file->f_path.mnt),
	};
	return 0;
}

void rtm_place_put(struct rtm_place *place)
{
	iput(place->inode);
	mntput(place->mount);
}

static noinline int search(unsigned long address, struct rtm_private_range *known,
			   struct rtm_place *place)
{
	struct mm_struct *mm = current->mm;
	struct vm_area_struct *vma;
	unsigned int changes = 0;
	bool is_still = mmap_lock_speculate_try_begin(mm, &changes);
	int error;

	vma = lock_vma_under_rcu(mm, address);
	if (vma) {
		if (is_still && !is_shared(vma))
			*known = (struct rtm_private_range){ vma->vm_start, vma->vm_end, changes };
		error = describe(place, vma, address);
		vma_end_read(vma);
		return error;
	}
	if (mmap_read_lock_killable(mm))
		return -EINTR;
	error = describe(place, vma_lookup(mm, address), address);
	mmap_read_unlock(mm);
	return error;
}

int rtm_place_find(unsigned long address, struct rtm_private_range *known, struct rtm_place *place)
{
	unsigned int changes;

	address = untagged_addr(address);
	if (mmap_lock_speculate_try_begin(current->mm, &changes) && changes == known->changes &&
	    address >= known->start && address < known->end)
		return describe_private(place, address);
	return search(address, known, place);
}

void rtm_place_private(unsigned long address, struct rtm_place *place)
{
	describe_private(place, untagged_addr(address));
}

void rtm_place_name(const struct rtm_place *place, u8 name[RTM_NAME_LEN])
{
	if (place->inode)
		snprintf(name, RTM_NAME_LEN, "inode:%llu+%#llx", (u64)place->inode->i_ino,
			 place->offset);
	else
		snprintf(name, RTM_NAME_LEN, "%#llx", place->offset);
}

/* The search of a file's mappings, which the kernel does not export. */
#define first_page(vma)	((vma)->vm_pgoff)
#define last_page(vma)	((vma)->vm_pgoff + vma_pages(vma) - 1)
INTERVAL_TREE_DEFINE(struct vm_area_struct, shared.rb, pgoff_t, shared.rb_subtree_last,
		     first_page, last_page, static __maybe_unused, mappings)

bool rtm_place_is_writable_from(const struct rtm_place *place, unsigned long mm)
{
	struct address_space *pages = place->space;
	pgoff_t page = place->offset >> PAGE_SHIFT;
	struct vm_area_struct *vma;

	i_mmap_lock_read(pages);
	vma = mappings_iter_first(&pages->i_mmap, page, page);
	while (vma && !((unsigned long)vma->vm_mm == mm && vma_is_shared_maywrite(vma)))
		vma = mappings_iter_next(vma, page, page);
	i_mmap_unlock_read(pages);
	return vma;
}
