# SPDX-License-Identifier: GPL-2.0
# An ordinary build: no header or library of ours.

OUT = ../../build/unmodified

$(OUT)/control-loop: control-loop.cpp
	mkdir -p $(OUT)
	clang++ -std=c++17 -O2 -Wall -Wextra -Werror -pthread -o $@ $<
