/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* Two chores that the kernel leaves to any algorithm that defines cong_control. */
#pragma once

#include "window.h"

/*
 * The rate that fq obeys and that sizes offloaded segments: a window in each
 * round trip, plus the headroom that the two pacing sysctls ask for.
 */
static __always_inline void set_pacing_rate(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	__u64 bytes = max(tp->snd_cwnd, tp->packets_out) * tp->mss_cache;
	__u32 eighths_of_us = tp->srtt_us;
	const struct net *net = namespace_of(sk);
	__u32 percent;

	if (!net || !eighths_of_us)
		return;
	percent = net->ipv4.sysctl_tcp_pacing_ca_ratio;
	if (tp->snd_cwnd < tp->snd_ssthresh / 2)
		percent = net->ipv4.sysctl_tcp_pacing_ss_ratio;
	/* The sysctls stop at 1000 percent, so this product stays below 2^64. */
	bytes = min(bytes, 1ULL << 37);
	sk->sk_pacing_rate = min(bytes * percent * (8000000 / 100) / eighths_of_us,
				 sk->sk_max_pacing_rate);
}

#define USUAL_INITIAL_WINDOW 10

/* For init: the socket's first window, which is gone if it has sent already. */
static __always_inline __u32 restart_window(const struct tcp_sock *tp)
{
	return tp->data_segs_out ? USUAL_INITIAL_WINDOW : tp->snd_cwnd;
}

/*
 * RFC 2861: what a sender knew of the path fades while it is silent. Halves the
 * window for each timeout that has passed, but not below `floor`.
 */
static __always_inline void restart_after_idle(struct sock *sk, __u32 floor)
{
	struct tcp_sock *tp = tcp_sk(sk);
	__s32 idle = (__u32)bpf_jiffies64() - tp->lsndtime;
	__u32 timeout = max(inet_csk(sk)->icsk_rto, 1);
	const struct net *net = namespace_of(sk);
	__u64 cwnd = tp->snd_cwnd;

	if (!net || !net->ipv4.sysctl_tcp_slow_start_after_idle || tp->packets_out)
		return;
	if (idle <= (__s32)timeout)
		return;
	tp->snd_ssthresh = max(tp->snd_ssthresh, cwnd * 3 / 4);
	set_cwnd(tp, max(cwnd >> min((__u32)idle / timeout, 32), min(floor, cwnd)));
}
