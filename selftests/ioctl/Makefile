# SPDX-License-Identifier: GPL-2.0
# Builds rtm-selftests and its 32-bit companion. scripts/selftests builds and runs them.

BUILD ?= ../../build
O ?= $(BUILD)/selftests
LIBRTM ?= $(BUILD)/lib/librtm.a
CC32 ?= $(CC) -m32
CFLAGS ?= -O1 -g
flags := -std=gnu11 -Wall -Wextra -Wno-missing-field-initializers -Werror -pthread -MMD -MP \
	 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I. -I../../include -I../../include/uapi -I../common

harness := $(sort $(wildcard harness/*.c))
sources64 := $(filter-out harness/no_library.c,$(harness)) $(sort $(wildcard *.c)) \
	     $(sort $(wildcard in_memory/*.c))
sources32 := $(filter-out harness/library.c,$(harness)) abi.c fuzz.c timeout.c \
	     in_memory/calls.c in_memory/cond_calls.c
objects64 := $(sources64:%.c=$(O)/64/%.o)
objects32 := $(sources32:%.c=$(O)/32/%.o)

all: $(O)/rtm-selftests $(O)/rtm-selftests-32

$(O)/rtm-selftests: $(objects64) $(LIBRTM)
	$(CC) -static -pthread -Wl,-S,--gc-sections -o $@ $^

# Cargo knows whether it is up to date.
$(BUILD)/lib/librtm.a: FORCE
	../../scripts/build-lib >/dev/null

$(O)/rtm-selftests-32: $(objects32)
	$(CC32) -static -pthread -Wl,-S -o $@ $^

$(O)/64/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(flags) $(CFLAGS) -c -o $@ $<

$(O)/32/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC32) $(flags) $(CFLAGS) -c -o $@ $<

-include $(objects64:.o=.d) $(objects32:.o=.d)
.PHONY: all FORCE
