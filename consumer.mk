# SPDX-License-Identifier: GPL-2.0
# For the Kbuild of a module that uses rust_rtmutex:
#
#	obj-m := mine.o
#	include $(RTM_SRC)/consumer.mk
#
# RTM_SRC is the absolute path of this folder. RTM_OBJ is where rust_rtmutex.ko was built, for
# the same kernel, if that is somewhere else.

RTM_OBJ ?= $(RTM_SRC)

ccflags-y += -I$(RTM_SRC)/include
rustflags-y += --extern rust_rtmutex=$(RTM_OBJ)/librust_rtmutex.rmeta
KBUILD_EXTRA_SYMBOLS += $(RTM_OBJ)/Module.symvers
