// SPDX-License-Identifier: GPL-2.0
/*
 * What a module calls, under `--check`, when it does something that C leaves undefined
 * or that Linux forbids. The names and the arguments are the compiler's.
 */
#include <linux/module.h>
#include <net/tcp.h>
#include "rig.h"

struct type {
	u16 kind;
	/* The logarithm of its width in bits, above a bit for its sign. */
	u16 shape;
	char name[];
};

struct site {
	const char *file;
	u32 line, column;
	const struct type *first, *second;
};

static s64 value_of(const struct type *type, unsigned long bits)
{
	unsigned int width = 1 << (type->shape >> 1);

	return type->shape & 1 && width < 64 ? sign_extend64(bits, width - 1) : bits;
}

void cwndlab_may_sleep(void)
{
	int on_the_stack;

	if (cwndlab_checks && in_interrupt())
		found_bug(REPORT_SLEEP, report_module_caller(PTR_ALIGN((void *)&on_the_stack, 8)) ?:
						 callback_place(),
			   "a call that may sleep, such as an allocation with GFP_KERNEL, during an interrupt");
}
EXPORT_SYMBOL(cwndlab_may_sleep);

/* A kernel that was configured with Linux's own sanitizer has these already. */
#ifndef CONFIG_UBSAN
static void overflow(const struct site *site, long left, char operator, long right, const void *place)
{
	/* Linux's headers, which alone have whole paths, count on signed numbers to wrap. */
	if (site->file[0] != '/')
		found_bug(REPORT_UNDEFINED, place, "%lld %c %lld overflows %s",
			   value_of(site->first, left), operator, value_of(site->first, right),
			   site->first->name);
}

FOR_MODULES(void, __ubsan_handle_add_overflow, void *site, void *left, void *right)
{
	overflow(site, (long)left, '+', (long)right, CALLER);
}

FOR_MODULES(void, __ubsan_handle_sub_overflow, void *site, void *left, void *right)
{
	overflow(site, (long)left, '-', (long)right, CALLER);
}

FOR_MODULES(void, __ubsan_handle_mul_overflow, void *site, void *left, void *right)
{
	overflow(site, (long)left, '*', (long)right, CALLER);
}

FOR_MODULES(void, __ubsan_handle_divrem_overflow, void *site, void *left, void *right)
{
	overflow(site, (long)left, '/', (long)right, CALLER);
}

FOR_MODULES(void, __ubsan_handle_negate_overflow, void *site, void *value)
{
	overflow(site, 0, '-', (long)value, CALLER);
}

FOR_MODULES(void, __ubsan_handle_shift_out_of_bounds, void *data, void *value, void *count)
{
	const struct site *site = data;

	found_bug(REPORT_UNDEFINED, CALLER, "a shift of %s by %lld bits", site->first->name,
		   value_of(site->second, (long)count));
}

FOR_MODULES(void, __ubsan_handle_out_of_bounds, void *data, void *index)
{
	const struct site *site = data;

	found_bug(REPORT_BOUNDS, CALLER, "index %lld is outside an array of type %s",
		   value_of(site->second, (long)index), site->first->name);
}

/* Of its causes, only an object that is too small is compiled in. */
FOR_MODULES(void, __ubsan_handle_type_mismatch_v1, void *site, void *address)
{
	if (callback.sk && (size_t)(address - inet_csk_ca(callback.sk)) < PAGE_SIZE)
		memory_report_overrun(CALLER);
	else
		found_bug(REPORT_BOUNDS, CALLER, "an access beyond the end of an object");
}

FOR_MODULES(void, __ubsan_handle_load_invalid_value, void *site, void *value)
{
	found_bug(REPORT_UNDEFINED, CALLER, "a bool holds %ld", (long)value);
}

FOR_MODULES(void, __ubsan_handle_invalid_builtin, void *site)
{
	found_bug(REPORT_UNDEFINED, CALLER, "the leading or trailing zeros of 0 are counted");
}

FOR_MODULES(void, __ubsan_handle_builtin_unreachable, void *site)
{
	panic("code that was declared unreachable is reached");
}
#endif
