// SPDX-License-Identifier: GPL-2.0
/* Reno, but it divides by zero while it is loaded. */
#include <linux/module.h>
#include <net/tcp.h>

static int steps;
module_param(steps, int, 0444);

static struct tcp_congestion_ops ops = {
	.name = "crash_at_load",
	.owner = THIS_MODULE,
	.ssthresh = tcp_reno_ssthresh,
	.undo_cwnd = tcp_reno_undo_cwnd,
	.cong_avoid = tcp_reno_cong_avoid,
};

static int __init load(void)
{
	pr_info("a step is %d%%\n", 100 / steps);
	return tcp_register_congestion_control(&ops);
}
module_init(load);
MODULE_LICENSE("GPL");
