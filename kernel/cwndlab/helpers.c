// SPDX-License-Identifier: GPL-2.0
/*
 * BPF helpers that algorithms use, and that Linux has only along with its
 * tracing, which User-mode Linux lacks: those behind BPF_CORE_READ and bpf_printk.
 */
#include <linux/bpf.h>
#include <linux/filter.h>
#include <linux/printk.h>
#include <linux/uaccess.h>
#include <linux/version.h>
#include "rig.h"

#if LINUX_VERSION_CODE < KERNEL_VERSION(7, 3, 0)
#define ARG_MEM_SIZE ARG_CONST_SIZE
#define ARG_MEM_SIZE_OR_ZERO ARG_CONST_SIZE_OR_ZERO
#endif

#define LENT(function, ...) \
	{ .func = function, .gpl_only = true, .ret_type = RET_INTEGER, .arg_type = { __VA_ARGS__ } }
#define TEXT ARG_PTR_TO_MEM | MEM_RDONLY, ARG_MEM_SIZE
#define ROOM ARG_PTR_TO_UNINIT_MEM, ARG_MEM_SIZE_OR_ZERO

/* The verifier has counted the room as written, whatever happens. */
static long zeroed_on_failure(long result, void *room, u32 size)
{
	if (result < 0)
		memset(room, 0, size);
	return result;
}

BPF_CALL_3(read_bytes, void *, room, u32, size, const void *, from)
{
	return zeroed_on_failure(copy_from_kernel_nofault(room, from, size), room, size);
}

BPF_CALL_3(read_text, void *, room, u32, size, const void *, from)
{
	return zeroed_on_failure(strncpy_from_kernel_nofault(room, from, size), room, size);
}

const struct bpf_func_proto bpf_probe_read_kernel_proto = LENT(read_bytes, ROOM, ARG_ANYTHING);
const struct bpf_func_proto bpf_probe_read_kernel_str_proto = LENT(read_text, ROOM, ARG_ANYTHING);

/* The console has the line if it shows debugging. The result is the same either way. */
static long print(char *format, u32 format_size, const u64 *values, u32 count)
{
	struct bpf_bprintf_data line = { .get_bin_args = true, .get_buf = true };
	long result = bpf_bprintf_prepare(format, format_size, values, count, &line);

	if (result < 0)
		return result;
	result = bstr_printf(line.buf, MAX_BPRINTF_BUF, format, line.bin_args);
	if (console_loglevel > LOGLEVEL_DEBUG)
		printk(KERN_DEBUG "%s\n", strim(line.buf));
	else
		report_line(line.buf);
	bpf_bprintf_cleanup(&line);
	return result;
}

BPF_CALL_5(print_three, char *, format, u32, format_size, u64, first, u64, second, u64, third)
{
	return print(format, format_size, (u64[]){ first, second, third }, 3);
}

BPF_CALL_4(print_many, char *, format, u32, format_size, const u64 *, values, u32, bytes)
{
	u32 count = bytes / sizeof(*values);

	if (bytes % sizeof(*values) || count > MAX_BPRINTF_VARARGS || (count && !values))
		return -EINVAL;
	return print(format, format_size, values, count);
}

const struct bpf_func_proto *bpf_get_trace_printk_proto(void)
{
	static const struct bpf_func_proto helper = LENT(print_three, TEXT);

	return &helper;
}

const struct bpf_func_proto *bpf_get_trace_vprintk_proto(void)
{
	static const struct bpf_func_proto helper = LENT(
		print_many, TEXT, ARG_PTR_TO_MEM | PTR_MAYBE_NULL | MEM_RDONLY, ARG_MEM_SIZE_OR_ZERO);

	return &helper;
}
