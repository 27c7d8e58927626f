# SPDX-License-Identifier: GPL-2.0
# An ordinary build: no header or library of ours.

BUILD = ../../build
CXX = clang++
OUT = $(BUILD)/unmodified

$(OUT)/control-loop: control-loop.cpp
	mkdir -p $(OUT)
	$(CXX) -std=c++17 -O2 -Wall -Wextra -Werror -pthread -o $@ $<
