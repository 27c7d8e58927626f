# SPDX-License-Identifier: GPL-2.0
# For scripts/test-preload, which sets OUT, CC and CXX.

FLAGS = -Wall -Wextra -Werror -O2 -D_GNU_SOURCE -I ../../../include/uapi -isystem ../../../selftests/common
CASES = main case mutex rwlock cond symbols process vfork priority deadlock standard
CASES += binding foreign handing interrupted owner released sharing stack

# A run path of this kind serves only the file that has it.
RUN_PATH = -Wl,--enable-new-dtags,-rpath,'$$ORIGIN'

all: $(OUT)/conformance $(OUT)/allocates $(OUT)/libinterposer.so
all: $(OUT)/binds $(OUT)/glibc_peer $(OUT)/libplugin.so $(OUT)/libwrapper.so

$(OUT)/conformance: $(CASES:%=$(OUT)/%.o)
	$(CXX) -o $@ $^ $(RUN_PATH)

$(OUT)/%.o: %.c case.h
	$(CC) $(FLAGS) -c -o $@ $<

$(OUT)/%.o: %.cpp case.h
	$(CXX) $(FLAGS) -std=gnu++20 -c -o $@ $<

$(OUT)/lib%.so: %.c
	$(CC) $(FLAGS) -shared -fPIC -o $@ $<

$(OUT)/libplugin.so: FLAGS += -Wl,-z,lazy $(RUN_PATH)
$(OUT)/libwrapper.so: FLAGS += -nostdlib

$(OUT)/binds $(OUT)/glibc_peer: $(OUT)/%: %.c
	$(CC) $(FLAGS) -o $@ $<

$(OUT)/foreign.o $(OUT)/glibc_peer: glibc_peer.h

$(OUT)/binding.o: FLAGS += -I $(OUT)
$(OUT)/binding.o: $(OUT)/lock_functions.h

# Attributes hold no lock, and a mutex with a ceiling is glibc's.
$(OUT)/lock_functions.h: $(shell $(CC) -print-file-name=libc.so.6)
	readelf -W --dyn-syms $< | awk -F '[ @]+' '$$5 == "FUNC" && $$9 ~ /mutex|rwlock|cond|mtx|cnd/ && \
		$$9 !~ /attr_|prioceiling/ { printf "{ \"%s\", \"%s\" },\n", $$9, $$10 }' >$@

$(OUT)/allocates: allocates.c $(OUT)/liballocator.so
	$(CC) $(FLAGS) -o $@ $< -L $(OUT) -lallocator -Wl,-rpath,'$$ORIGIN'
