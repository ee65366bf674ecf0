// SPDX-License-Identifier: GPL-2.0
/*
 * Passes the thread between the rig and the kernel. A task finds itself by its
 * stack pointer, so the kernel must run on its own stacks; changing stacks takes
 * a few nanoseconds, where a guest's system call takes tens of microseconds.
 */
#include <linux/sizes.h>
#include <linux/string.h>
#include "switch.h"

int main(int argc, char **argv, char **envp);
void _exit(int status);

struct context rigs_context, kernels_context;
struct request rigs_request;

static void (*listener)(const struct report *);
/* Why the kernel has given the thread back, if it has not finished. */
static const struct report *pending;
static bool has_thread;

/* Linux comes back to the frames of main() now and then, so they must last. */
static u8 boot_stack[SZ_1M] __aligned(16);
static int boot_argc;
static char **boot_argv;

/*
 * Linux takes the highest address in its environment for the end of its processes'
 * memory. This one is the same at each boot, and below any stack that the machine
 * may give them. The nulls end the environment and the auxiliary vector after it.
 */
static char *environment[4] = { (char *)(0x500000000000 - 1) };

static void __ref boot(void)
{
	_exit(main(boot_argc, boot_argv, environment));
}

/* The rig hears a report on its own stack, and so also one from a kernel that is crashing. */
static __always_inline void run_kernel(void)
{
	for (;;) {
		has_thread = true;
		change_context(&rigs_context, &kernels_context);
		has_thread = false;
		if (likely(!pending))
			return;
		listener(pending);
		pending = NULL;
	}
}

void tell_rig(const struct report *report)
{
	/* A signal can bring us here from the rig's own code. */
	if (!has_thread)
		return;
	pending = report;
	yield_to_rig();
}

/* Returns when the guest's first process has something to say. */
void cwndlab_boot(int argc, char **argv, void (*rigs_listener)(const struct report *))
{
	listener = rigs_listener;
	boot_argc = argc;
	boot_argv = argv;
	/* As a call would leave it, with room for a return address. */
	kernels_context.stack = boot_stack + sizeof(boot_stack) - sizeof(void *);
	kernels_context.next = boot;
	run_kernel();
}

long cwndlab_call(enum call call, const long *args)
{
	rigs_request.call = call;
	memcpy(rigs_request.args, args, sizeof(rigs_request.args));
	run_kernel();
	return rigs_request.result;
}
