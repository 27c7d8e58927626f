# SPDX-License-Identifier: GPL-2.0

KDIR ?= /lib/modules/$(shell uname -r)/build
KBUILD = $(MAKE) -C $(KDIR) M=$(CURDIR)

# A tree for arm64 on another machine gets the usual cross compiler, unless one is named.
ifneq ($(and $(shell grep -sx CONFIG_ARM64=y '$(KDIR)/.config'),$(filter-out aarch64,$(shell uname -m))),)
KBUILD += ARCH=arm64 CROSS_COMPILE='$(or $(CROSS_COMPILE),aarch64-linux-gnu-)'
endif

.PHONY: modules modules_install check-kernel run test test-long test-compat test-arm64 lint torture \
	deadline mutants bench lib deb rust-analyzer clean help

modules: check-kernel
	$(KBUILD) modules

# Does not build again, since root may lack the compiler that the user built with.
modules_install: $(if $(wildcard $(or $(MO),.)/modules.order),,modules)
	$(KBUILD) modules_install

check-kernel:
	@scripts/check-kernel '$(KDIR)'

lib:
	@scripts/build-lib

run:
	@scripts/demo

test lint mutants bench:
	@scripts/$@ $(ARGS)

test-long test-compat test-arm64:
	@scripts/test $(@:test-%=%) $(ARGS)

torture:
	@scripts/torture --seconds $(or $(SECONDS),1800) $(ARGS)

deadline:
	@scripts/deadline --seconds $(or $(SECONDS),600) $(ARGS)

# These two find a kernel themselves unless a tree is named.
NAMED_KDIR = $(if $(filter-out file,$(origin KDIR)),KDIR='$(KDIR)')

deb:
	@$(NAMED_KDIR) scripts/deb

rust-analyzer:
	@$(NAMED_KDIR) scripts/rust-analyzer

clean:
	rm -rf build rust-project.json
	if [ -e crate.o ] || [ -e bindings_generated.rs ]; then $(KBUILD) clean; fi

help:
	@echo 'make [KDIR=TREE]      build rust_rtmutex.ko against a kernel tree; downloads nothing'
	@echo '     NO_CMPXCHG=1     take wait_lock in every call, as a machine without cmpxchg would'
	@echo '     PORTABLE=1       leave out the code for this architecture'
	@echo 'make modules_install  install it'
	@echo 'make lib              build librtm, its rtm.pc, and the library of rtm run, in build/lib'
	@echo 'make run              boot a PREEMPT_RT guest and show the demo'
	@echo 'make test             the lints and the usual tests; make lint for the lints alone'
	@echo 'make test-long        the other builds, the debug kernel in full, and the longer runs'
	@echo 'make test-compat      selftests, oracle and sample modules on Linux 7.2 and 6.18'
	@echo 'make test-arm64       selftests, oracle and the tests of rtm run, in an arm64 guest'
	@echo 'make torture          torture on the debug kernel, for SECONDS=1800'
	@echo 'make deadline         deadline tasks that give up, in four forms of SECONDS=600 each'
	@echo 'make mutants          plant faults, and see the tests catch each'
	@echo 'make bench            measure against the kernel'"'"'s own locks'
	@echo 'make deb              build a Debian package: for the running kernel if it is an RT one of'
	@echo '                      Debian 13, or else for that of make run'
	@echo '     RTM_RELEASE=R    for the Debian kernel whose uname -r is R'
	@echo '     KDIR=TREE        for a kernel tree'
	@echo '     RTM_UNTESTED=1   for a later Linux series than kernel/tested.txt has; with KDIR too'
	@echo 'make rust-analyzer    write rust-project.json'
	@echo 'make clean            remove what was built, but not the cache'
	@echo 'RTM_ARCH=arm64        with run, lib, bench or deb: build for arm64, in build/arm64'
