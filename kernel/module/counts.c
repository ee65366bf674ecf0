// SPDX-License-Identifier: GPL-2.0
/* Linked last into a module that is compiled for coverage. Writes its counters as gcov reads them. */
#include <linux/bug.h>
#include <linux/string.h>

struct gcov_info;
void __gcov_info_to_gcda(const struct gcov_info *unit, void (*name)(const char *, void *),
			 void (*bytes)(const void *, unsigned int, void *),
			 void *(*allocate)(unsigned int, void *), void *output);

/* The compiler puts a pointer for each file in this section, and head.c a null before them. */
asm(".pushsection gcov_units, \"aw\"; .balign 8; units_end: .popsection");
extern const struct gcov_info *const units_end[];

struct output {
	char *room;
	size_t size, used;
};

static void add(const void *bytes, unsigned int count, void *to)
{
	struct output *output = to;

	if (output->used + count <= output->size)
		memcpy(output->room + output->used, bytes, count);
	output->used += count;
}

static void add_name(const char *name, void *output)
{
	add(name, strlen(name) + 1, output);
}

/* Each file's name with a zero, its content, and the length of those two. Returns the size needed. */
long cwndlab_write_counts(void *room, size_t size)
{
	const struct gcov_info *const *unit = units_end;
	struct output output = { room, size };

	OPTIMIZER_HIDE_VAR(unit);
	while (*--unit) {
		u64 start = output.used, length;

		__gcov_info_to_gcda(*unit, add_name, add, NULL, &output);
		length = output.used - start;
		add(&length, sizeof(length), &output);
	}
	return output.used;
}

/* gcc's code names these, and calls none of them for the counters that we ask for. */
void __gcov_merge_add(void)
{
	BUG();
}
void abort(void) __alias(__gcov_merge_add);
void mmap(void) __alias(__gcov_merge_add);
