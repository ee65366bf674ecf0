// SPDX-License-Identifier: GPL-2.0
/* Says what brought the kernel down and where, and ends a callback that never returns. */
#include <linux/module.h>
#include <linux/panic_notifier.h>
#include <linux/signal.h>
#include "rig.h"

static struct fault {
	int signal;
	const void *instruction, *stack;
	unsigned long address;
} fault;

static bool is_stuck;

/* The rig sends SIGILL to a guest that has been silent for a while. */
static bool was_here_last_time(void)
{
	static u64 serial;
	bool was = callback.sk && callback.serial == serial;

	serial = callback.serial;
	return was;
}

bool cwndlab_ignores_signal(int signal, int code, unsigned long instruction, unsigned long stack,
			    void *address)
{
	if (signal == SIGILL && code == SI_USER) {
		if (!was_here_last_time())
			return true;
		is_stuck = true;
	}
	if (sigmask(signal) & (sigmask(SIGSEGV) | sigmask(SIGFPE) | sigmask(SIGILL) |
			       sigmask(SIGBUS) | sigmask(SIGTRAP)))
		fault = (struct fault){ signal, (void *)instruction, (void *)stack, (long)address };
	return false;
}

/* Linux mends some faults and goes on, so the latest may have nothing to do with a panic. */
static bool comes_of_a_fault(const char *message)
{
	return strstarts(message, "Kernel mode") || strstarts(message, "Kernel tried") ||
	       strstarts(message, "Segfault");
}

/* A module is to blame for a fault in what it has called. */
static const void *place_of_fault(void)
{
	if (is_module_text_address((long)fault.instruction))
		return fault.instruction;
	return report_module_caller(fault.stack) ?: fault.instruction;
}

static void report_fault(const void *place)
{
	if (is_stuck)
		found_bug(REPORT_LOOP, place, "a loop that never ends");
	else if (fault.signal == SIGFPE)
		found_bug(REPORT_CRASH, place, "division by zero");
	else if (fault.signal == SIGILL || fault.signal == SIGTRAP)
		found_bug(REPORT_CRASH, place, "an invalid instruction");
	/* The processor names no address that is not canonical. */
	else if (!fault.address && fault.signal == SIGSEGV && fault.instruction)
		found_bug(REPORT_CRASH, place, "use of a null or wild pointer");
	else if (fault.address < PAGE_SIZE)
		found_bug(REPORT_CRASH, place, "use of a null pointer");
	else
		found_bug(REPORT_CRASH, place, "use of the wild pointer %#lx", fault.address);
}

static int report_panic(struct notifier_block *self, unsigned long unused, void *message)
{
	if (comes_of_a_fault(message))
		report_fault(place_of_fault());
	else if (callback.sk || !strstr(message, "init"))
		found_bug(REPORT_CRASH, report_module_caller(&message) ?: callback_place(), "%s",
			   strcmp(message, "BUG!") ? (char *)message : "a BUG_ON() that held");
	return NOTIFY_DONE;
}

static int __init await_panics(void)
{
	/* The next in rank ends the process. */
	static struct notifier_block first = { .notifier_call = report_panic, .priority = INT_MAX };

	return atomic_notifier_chain_register(&panic_notifier_list, &first);
}
device_initcall(await_panics);
