# SPDX-License-Identifier: GPL-2.0
uses_librtm := y
include ../common/program.mk
