# SPDX-License-Identifier: GPL-2.0
# The programs that ./checks needs, as a tree for scripts/vm. Most are there to be refused.

BIN = ../../build/test-programs/usr/bin
CFLAGS = -O2 -Wall -Wextra -Werror -I ../../include/uapi

flags_static = -static
flags_static-pie = -static-pie
flags_32-bit = -m32
flags_musl = -Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1
flags_lost-loader = -Wl,--dynamic-linker=/nowhere/ld-linux-x86-64.so.2
flags_object = -c
flags_asan = -fsanitize=address
flags_tsan = -fsanitize=thread

all: $(addprefix $(BIN)/,old-module long-sleep.so \
	$(addprefix empty-,dynamic static static-pie 32-bit musl lost-loader object asan tsan))

$(BIN)/old-module: old-module.c ../../include/uapi/rust_rtmutex.h | $(BIN)
	$(CC) $(CFLAGS) -o $@ $<

$(BIN)/long-sleep.so: long-sleep.c | $(BIN)
	$(CC) $(CFLAGS) -shared -fPIC -o $@ $<

$(BIN)/empty-%: Makefile | $(BIN)
	echo 'int main(void) { return 0; }' | $(CC) $(CFLAGS) $(flags_$*) -o $@ -xc -
	chmod +x $@

$(BIN):
	mkdir -p $@
