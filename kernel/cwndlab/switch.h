/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The change of stack between the rig and the kernel. It is a jump in line: a function
 * would return on the other stack, and the processor would mispredict that return and
 * those after it, several times for each packet.
 */
#ifndef CWNDLAB_SWITCH_H
#define CWNDLAB_SWITCH_H

#include <linux/irqflags.h>
#include "rig.h"

/* Where one side goes on when it gets the thread back. */
struct context {
	void *stack, *frame, *next;
};

extern struct context rigs_context, kernels_context;
extern struct request rigs_request;

#ifdef __SSE__
#define VECTOR_REGISTERS                                                          \
	"xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", \
	"xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15",
#else
#define VECTOR_REGISTERS
#endif

/* The compiler saves whichever other registers are in use, since all count as overwritten. */
static __always_inline void change_context(struct context *from, struct context *to)
{
	asm volatile("mov %%rsp, (%0)\n\t"
		     "mov %%rbp, 8(%0)\n\t"
		     "lea 1f(%%rip), %%rax\n\t"
		     "mov %%rax, 16(%0)\n\t"
		     "mov (%1), %%rsp\n\t"
		     "mov 8(%1), %%rbp\n\t"
		     "jmp *16(%1)\n"
		     "1:"
		     : "+D"(from), "+S"(to)
		     :
		     : "rax", "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13", "r14",
		       "r15", VECTOR_REGISTERS "cc", "memory");
}

/* An interrupt must not be handled on the rig's stack. */
static __always_inline void yield_to_rig(void)
{
	unsigned long flags;

	local_irq_save(flags);
	change_context(&kernels_context, &rigs_context);
	local_irq_restore(flags);
}

static __always_inline struct request *await_request(void)
{
	yield_to_rig();
	return &rigs_request;
}

#endif
