// SPDX-License-Identifier: GPL-2.0
/* Linked with an algorithm's objects, this makes them a module that Linux loads. */
#include <linux/module.h>
#define INCLUDE_VERMAGIC
#include <linux/vermagic.h>

MODULE_INFO(name, KBUILD_MODNAME);
MODULE_INFO(vermagic, VERMAGIC_STRING);
/* Or the console would begin with a complaint about it. */
MODULE_INFO(intree, "Y");

/* A module may do without one. */
int __weak init_module(void)
{
	return 0;
}

struct module __this_module __section(".gnu.linkonce.this_module") = {
	.name = KBUILD_MODNAME,
	.init = init_module,
};

#ifdef CWNDLAB_COUNTED
/* counts.c walks back to here. */
static const void *no_more_units __used __section("gcov_units");
#endif
