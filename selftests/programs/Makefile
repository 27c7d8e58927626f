# SPDX-License-Identifier: GPL-2.0
# The programs that ./checks needs, as a tree for scripts/vm. Most are there to be refused.

BUILD = ../../build
CC32 = $(CC) -m32
BIN = $(BUILD)/test-programs/usr/bin
CFLAGS = -O2 -Wall -Wextra -Werror -I ../../include/uapi
machine = $(firstword $(subst -, ,$(shell $(CC) -dumpmachine)))

flags_static = -static
flags_static-pie = -static-pie
flags_musl = -Wl,--dynamic-linker=/lib/ld-musl-$(machine).so.1
flags_lost-loader = -Wl,--dynamic-linker=/nowhere/ld-linux-$(machine).so.1
flags_object = -c
flags_asan = -fsanitize=address
flags_tsan = -fsanitize=thread

all: $(addprefix $(BIN)/,old-module long-sleep.so \
	$(addprefix empty-,dynamic static static-pie 32-bit musl lost-loader object asan tsan))

$(BIN)/old-module: old-module.c ../../include/uapi/rust_rtmutex.h | $(BIN)
	$(CC) $(CFLAGS) -o $@ $<

$(BIN)/long-sleep.so: long-sleep.c | $(BIN)
	$(CC) $(CFLAGS) -shared -fPIC -o $@ $<

$(BIN)/empty-32-bit: compiler = $(CC32)
$(BIN)/empty-%: Makefile | $(BIN)
	echo 'int main(void) { return 0; }' | $(or $(compiler),$(CC)) $(CFLAGS) $(flags_$*) -o $@ -xc -
	chmod +x $@

$(BIN):
	mkdir -p $@
