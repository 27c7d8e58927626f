# SPDX-License-Identifier: GPL-2.0
# For scripts/test-preload, which sets OUT, CC and CXX.

FLAGS = -Wall -Wextra -Werror -O2 -D_GNU_SOURCE -I ../../../include/uapi -isystem ../../../selftests/common
CASES = main case mutex rwlock cond symbols process vfork priority deadlock standard

all: $(OUT)/conformance $(OUT)/allocates $(OUT)/libinterposer.so

$(OUT)/conformance: $(CASES:%=$(OUT)/%.o)
	$(CXX) -o $@ $^

$(OUT)/%.o: %.c case.h
	$(CC) $(FLAGS) -c -o $@ $<

$(OUT)/%.o: %.cpp case.h
	$(CXX) $(FLAGS) -std=gnu++20 -c -o $@ $<

$(OUT)/lib%.so: %.c
	$(CC) $(FLAGS) -shared -fPIC -o $@ $<

$(OUT)/allocates: allocates.c $(OUT)/liballocator.so
	$(CC) $(FLAGS) -o $@ $< -L $(OUT) -lallocator -Wl,-rpath,'$$ORIGIN'
