// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Reno, as in Lakshman and Madhow, IEEE/ACM Transactions on Networking 5(3), 1997.
 *
 *   ACK, W < Wt:  W += 1
 *   ACK, W >= Wt: W += 1/floor(W)
 *   loss:         Wt = W/2, W = Wt
 *   timeout:      Wt = W/2, W = 1
 *
 * The kernel detects losses and brings the window down to the threshold, once
 * for each episode. reno_classic.bpf.c has the paper's own recovery.
 */
#include "window.h"

/* 1 counts each ACK once, as the paper does; 0 the packets that it covers, as Linux does. */
PARAMETER __u64 count_acks = 0;

SEC("struct_ops")
void BPF_PROG(reno_cong_avoid, struct sock *sk, __u32 ack, __u32 acked)
{
	struct tcp_sock *tp = tcp_sk(sk);

	acked = slow_start(tp, count_acks ? 1 : acked);
	if (acked)
		add_one_per_window(tp, acked);
}

SEC("struct_ops")
__u32 BPF_PROG(reno_ssthresh, struct sock *sk)
{
	return half_of(tcp_sk(sk)->snd_cwnd);
}

SEC("struct_ops")
__u32 BPF_PROG(reno_undo_cwnd, struct sock *sk)
{
	return window_before_cut(tcp_sk(sk));
}

SEC(".struct_ops")
struct tcp_congestion_ops bpf_reno = {
	.cong_avoid = (void *)reno_cong_avoid,
	.ssthresh = (void *)reno_ssthresh,
	.undo_cwnd = (void *)reno_undo_cwnd,
	.name = "bpf_reno",
};
