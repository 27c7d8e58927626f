# SPDX-License-Identifier: GPL-2.0
# Each C file is a static program. They need nothing from the rest of the project.

O ?= ../../build/repro
CFLAGS ?= -O2

all: $(patsubst %.c,$(O)/%,$(wildcard *.c))

$(O)/%: %.c repro.h Makefile
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -Wall -Wextra -Werror -D_GNU_SOURCE $(CFLAGS) -static -pthread -o $@ $<
