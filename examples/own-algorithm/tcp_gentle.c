// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * gentle.bpf.c as a kernel module. It needs no makefile: `--cc tcp_gentle.c`
 * compiles it against the virtual kernel.
 */
#include <linux/module.h>
#include <net/tcp.h>

/* `params` in a scenario changes this. */
static unsigned int keep_percent = 70;
module_param(keep_percent, uint, 0444);

static u32 gentle_ssthresh(struct sock *sk)
{
	u32 kept = (u64)tcp_snd_cwnd(tcp_sk(sk)) * keep_percent / 100;

	return max(kept, 2U);
}

static struct tcp_congestion_ops gentle = {
	.cong_avoid = tcp_reno_cong_avoid,
	.ssthresh = gentle_ssthresh,
	.undo_cwnd = tcp_reno_undo_cwnd,
	.name = "gentle",
	.owner = THIS_MODULE,
};

static int __init gentle_load(void)
{
	return tcp_register_congestion_control(&gentle);
}

static void __exit gentle_unload(void)
{
	tcp_unregister_congestion_control(&gentle);
}

module_init(gentle_load);
module_exit(gentle_unload);
MODULE_LICENSE("Dual MIT/GPL");
