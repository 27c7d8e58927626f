// SPDX-License-Identifier: GPL-2.0
#include <linux/module.h>

MODULE_DESCRIPTION("The manual's excerpts in C");
MODULE_LICENSE("GPL");
