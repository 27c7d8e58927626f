# SPDX-License-Identifier: GPL-2.0

obj-m := rust_rtmutex.o
shim := $(addprefix rtmutex/sys/,anonymous.o calls.o compat.o hooks.o lookup.o sched.o shim.o ticks.o \
	timer.o trace.o user.o)
rust_rtmutex-y := crate.o rtmutex/sys/exports.o $(shim)

# $(srctree) is for kernel/locking/rtmutex_common.h, the layout of a waiter.
includes := -I$(src) -I$(src)/include -I$(srctree)
# The kernel adds -Wall itself, ahead of the exceptions that its headers need.
ccflags-y := -Werror $(includes) -I$(obj)

# The shim's functions are a few instructions each, and ftrace's hook would be one more.
ccflags-remove-y := $(CC_FLAGS_FTRACE)

ifneq ($(shell grep -sw rt_mutex_setprio $(objtree)/Module.symvers),)
ccflags-y += -DRTM_KERNEL_EXPORTS_PI
endif

crate_in_symbols := rust_rtmutex

# See rtmutex/sys/compat.h and compat.rs.
ifeq ($(VERSION).$(PATCHLEVEL),6.18)
ccflags-y += -DRTM_LINUX_6_18
rustflags-y += --cfg rtm_linux_6_18
# This series names a crate after its object, and later ones after its source.
crate_in_symbols := _5crate
endif

# The layouts of the kernel's own types are the kernel crate's, so only the preprocessor's and the
# language's flags matter here. Those of GCC's code generator would stop libclang.
# GCC is given no target, so libclang would assume the host's.
bindgen_target-$(CONFIG_ARM64) := --target=aarch64-linux-gnu
quiet_cmd_rtm_bindgen = BINDGEN $@
      cmd_rtm_bindgen = $(BINDGEN) $< -o $@ --rust-target 1.85 --use-core \
	--ctypes-prefix kernel::ffi --no-layout-tests --no-doc-comments --no-debug '.*' \
	--no-recursive-allowlist --no-prepend-enum-name --constified-enum-module rtm_command \
	--allowlist-item '(rtm|RTM|LCB_F)_.*|rt_mutex_waiter|rt_waiter_node' \
	--blocklist-function 'rtm_on_.*' \
	-- -w $(bindgen_target-y) -MD -MF $(depfile) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(includes) \
	-include $(srctree)/include/linux/compiler_types.h $(KBUILD_CPPFLAGS) \
	$(filter -D% -std=% -fms-% -fshort-wchar -funsigned-char --target=%,$(KBUILD_CFLAGS)) \
	-DMODULE -DKBUILD_MODNAME='"rust_rtmutex"' -D__BINDGEN__

$(obj)/bindings_generated.rs: $(src)/rtmutex/sys/shim.h FORCE
	$(call if_changed_dep,rtm_bindgen)

# An object cannot have its module's name, so the crate's has a rule of its own. The metadata is for
# other modules' `use rust_rtmutex`.
export RTM_BINDINGS := $(abspath $(obj))/bindings_generated.rs
RUSTFLAGS_crate.o := --emit=metadata=$(obj)/librust_rtmutex.rmeta \
	$(if $(NO_CMPXCHG),--cfg rtm_no_cmpxchg) $(if $(PORTABLE),--cfg rtm_portable)

$(obj)/crate.o: $(src)/rust_rtmutex.rs $(obj)/bindings_generated.rs FORCE
	+$(call if_changed_rule,rustc_o_rs)

# Inline and generic code that lands in other modules may call any global symbol of the crate. Those
# of `module!` are left out: the loader discards .modinfo, and arm64 refuses an export from there.
quiet_cmd_rtm_exports = EXPORTS $@
      cmd_rtm_exports = $(NM) -p --defined-only $< | \
	awk '$$2 ~ /^[TRDB]$$/ && $$3 ~ /^_R.*$(crate_in_symbols)/ && $$3 !~ /_(init|cleanup)_module$$|___module_init/ \
		{ print "EXPORT_RUST(" $$3 ");" }' >$@

$(obj)/exports_generated.h: $(obj)/crate.o FORCE
	$(call if_changed,rtm_exports)

$(obj)/rtmutex/sys/exports.o: $(obj)/exports_generated.h

targets += bindings_generated.rs exports_generated.h
clean-files += librust_rtmutex.rmeta
