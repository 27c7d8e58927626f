# SPDX-License-Identifier: GPL-2.0
# Builds the C files of the including folder into the static program build/NAME/rtm-NAME.
# One that uses librtm sets uses_librtm first, and needs scripts/build-lib to have run.

name := $(notdir $(CURDIR))
BUILD ?= ../../build
O ?= $(BUILD)/$(name)
CFLAGS ?= -O2 -g
flags := -std=gnu11 -Wall -Wextra -Wno-missing-field-initializers -Wno-unused-parameter -Werror \
	 -pthread -MMD -MP -D_GNU_SOURCE -I../../include -I../../include/uapi
objects := $(patsubst %.c,$(O)/%.o,$(sort $(wildcard *.c)))

$(O)/rtm-$(name): $(objects) $(if $(uses_librtm),$(BUILD)/lib/librtm.a)
	$(CC) -static -pthread -Wl,-S -o $@ $^

$(O)/%.o: %.c ../common/program.mk
	@mkdir -p $(@D)
	$(CC) $(flags) $(CFLAGS) -c -o $@ $<

-include $(objects:.o=.d)
