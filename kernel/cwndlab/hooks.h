/* SPDX-License-Identifier: GPL-2.0 */
/* What ../patches/ adds to Linux's own files, and what those call here. */
#ifndef CWNDLAB_HOOKS_H
#define CWNDLAB_HOOKS_H

#include <linux/stdarg.h>
#include <linux/types.h>

/* Reading the clock takes this long, so that a program that polls it gets on. */
#define CWNDLAB_CLOCK_READ_NS 256
/* While the rig drives the kernel, only the rig moves the clock. */
extern bool cwndlab_holds_clock;

u64 time_travel_to_next_timer(void);
/* At most the time to the next timer, which then runs. */
void time_travel_pass(u64 nanos);

/* For programs: see programs.c, instructions.c and clock_page.c. */
struct mm_struct;
void cwndlab_after_call(long number, long result);
void cwndlab_before_return(void);
bool cwndlab_answers_instruction(void);
int cwndlab_map_clock_page(struct mm_struct *mm, unsigned long vdso);

/* For finding an algorithm's bugs: see report.c, crash.c, undefined.c and memory.c. */
extern bool cwndlab_checks, cwndlab_inspects;
void cwndlab_printed(const char *format, va_list arguments);
bool cwndlab_ignores_signal(int signal, int code, unsigned long instruction, unsigned long stack,
			    void *address);
void cwndlab_may_sleep(void);
/* The object's slot in its slab starts so many bytes before it. */
void cwndlab_allocated(const void *object, size_t size, size_t before, size_t slot,
		       unsigned long caller);
/* Whether the object is to stay allocated. */
bool cwndlab_quarantines(const void *object, size_t size, unsigned long caller);

/* The start of the guest's memory, once it is being copied. */
extern char *cwndlab_frozen_memory;

/* Fills the buffer, and returns true. */
bool cwndlab_random(void *buffer, size_t length);

#endif
