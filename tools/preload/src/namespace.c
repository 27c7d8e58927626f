// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * dlmopen, for namespace.rs. The dynamic linker takes the run path and $ORIGIN from the file that
 * the return address is in, so each function must end in a tail call. -O2 makes it one.
 */
#include <dlfcn.h>
#include <stdbool.h>

typeof(dlmopen) *preload_before_dlmopen(Lmid_t namespace, bool is_called_as_libcs);

void *preload_dlmopen(Lmid_t namespace, const char *file, int mode)
{
	return preload_before_dlmopen(namespace, false)(namespace, file, mode);
}

void *preload_libc_dlmopen(Lmid_t namespace, const char *file, int mode)
{
	return preload_before_dlmopen(namespace, true)(namespace, file, mode);
}
