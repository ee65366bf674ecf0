# SPDX-License-Identifier: GPL-2.0
obj-y := calls.o clock.o device.o helpers.o jit.o module.o queue.o random.o socket.o switch.o
obj-y += clock_page.o initramfs.o instructions.o parcel.o programs.o
obj-y += callbacks.o crash.o memory.o report.o setup.o undefined.o

# The JIT takes the address of thunks that jit.c stands in for.
CFLAGS_jit.o := -Wno-incompatible-pointer-types -Wno-unused-value
