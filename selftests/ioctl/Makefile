# SPDX-License-Identifier: GPL-2.0
# Builds rtm-selftests and its 32-bit companion. scripts/selftests builds and runs them.

O ?= ../../build/selftests
CFLAGS ?= -O1 -g
flags := -std=gnu11 -Wall -Wextra -Wno-missing-field-initializers -Werror -pthread -MMD -MP \
	 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I../../include/uapi -I../common

harness := $(sort $(wildcard harness/*.c))
objects64 := $(patsubst %.c,$(O)/64/%.o,$(harness) $(sort $(wildcard *.c)))
objects32 := $(patsubst %.c,$(O)/32/%.o,$(harness) abi.c fuzz.c timeout.c)

all: $(O)/rtm-selftests $(O)/rtm-selftests-32

$(O)/rtm-selftests: $(objects64)
	$(CC) -static -pthread -Wl,-S -o $@ $^

$(O)/rtm-selftests-32: $(objects32)
	$(CC) -m32 -static -pthread -Wl,-S -o $@ $^

$(O)/64/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(flags) $(CFLAGS) -c -o $@ $<

$(O)/32/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) -m32 $(flags) $(CFLAGS) -c -o $@ $<

-include $(objects64:.o=.d) $(objects32:.o=.d)
.PHONY: all
