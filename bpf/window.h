/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* The window arithmetic that the algorithms share. Windows are in packets. */
#pragma once

#include "kernel.h"

/*
 * A number with 32 bits on each side of the point. BIC's smallest step, 0.01/w,
 * needs them: 16 fractional bits would round it to nothing at w = 1000.
 */
typedef __u64 fixed;

#define ONE (1ULL << 32)
#define FIXED(constant) ((fixed)((constant) * 4294967296.0 + 0.5))

/* Far above any window that TCP can advertise, and low enough that no sum overflows. */
#define LARGEST_WINDOW (1U << 30)
#define SMALLEST_THRESHOLD 2

static __always_inline __u64 min(__u64 a, __u64 b)
{
	return a < b ? a : b;
}

static __always_inline __u64 max(__u64 a, __u64 b)
{
	return a > b ? a : b;
}

/* `factor` is at most ONE. */
static __always_inline fixed scale(fixed value, fixed factor)
{
	return (value >> 32) * factor + ((value & (ONE - 1)) * factor >> 32);
}

static __always_inline __u32 ceiling(const struct tcp_sock *tp)
{
	return min(tp->snd_cwnd_clamp, LARGEST_WINDOW);
}

static __always_inline void set_cwnd(struct tcp_sock *tp, __u64 packets)
{
	tp->snd_cwnd = max(min(packets, ceiling(tp)), 1);
}

static __always_inline bool in_slow_start(const struct tcp_sock *tp)
{
	return tp->snd_cwnd < tp->snd_ssthresh;
}

/*
 * Whether the window is what holds the sender back. If the application or the
 * receiver does, ACKs say nothing about a larger window, so it must not grow.
 * Slow start may run ahead to twice the recent flight, its size a round later.
 */
static __always_inline bool window_is_the_limit(const struct tcp_sock *tp)
{
	return BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited) ||
	       (in_slow_start(tp) && tp->snd_cwnd < 2ULL * tp->max_packets_out);
}

/*
 * Grows the window by a packet for each one acknowledged, up to the threshold.
 * Returns how many of them are left to count towards congestion avoidance.
 */
static __always_inline __u32 slow_start(struct tcp_sock *tp, __u32 acked)
{
	__u32 used;

	if (!window_is_the_limit(tp))
		return 0;
	if (!in_slow_start(tp))
		return acked;
	used = min(acked, tp->snd_ssthresh - tp->snd_cwnd);
	set_cwnd(tp, (__u64)tp->snd_cwnd + used);
	return acked - used;
}

/* W += 1/floor(W) for each of `acked`, kept exact by counting up to W. */
static __always_inline void add_one_per_window(struct tcp_sock *tp, __u32 acked)
{
	__u32 cwnd = tp->snd_cwnd;
	/* A count left over from a larger window is worth one packet, no more. */
	__u64 count = min(tp->snd_cwnd_cnt, cwnd) + acked;

	if (count >= cwnd) {
		set_cwnd(tp, cwnd + count / cwnd);
		count %= cwnd;
	}
	tp->snd_cwnd_cnt = count;
}

static __always_inline __u32 half_of(__u32 window)
{
	return max(window / 2, SMALLEST_THRESHOLD);
}

/* The window to go back to once a loss has proved spurious. */
static __always_inline __u32 window_before_cut(const struct tcp_sock *tp)
{
	return min(max(tp->snd_cwnd, tp->prior_cwnd), ceiling(tp));
}

/* What a fractional window has beyond the kernel's whole packets, in 2^-32 packets. */
struct fraction {
	__u32 now;
	__u32 before_cut;
};

static __always_inline fixed window(const struct tcp_sock *tp, const struct fraction *fraction)
{
	return min(tp->snd_cwnd, LARGEST_WINDOW) * ONE + fraction->now;
}

/* Grows a fractional window at a rate of `per_round` packets in each round trip. */
static __always_inline void grow(struct tcp_sock *tp, struct fraction *fraction, fixed per_round,
				 __u32 acked)
{
	__u32 cwnd = tp->snd_cwnd;
	/* Rounded up, so that no window is too large to move. */
	fixed per_packet = (per_round + cwnd - 1) / cwnd;
	/* One ACK, however stretched, is worth at most one round. */
	fixed w = window(tp, fraction) + per_packet * min(acked, cwnd);

	w = min(w, ceiling(tp) * ONE);
	set_cwnd(tp, w >> 32);
	fraction->now = w;
}

/*
 * Gives up `beta` of a fractional window. Returns the whole packets as the new
 * threshold, to which the kernel brings the window down during the recovery.
 */
static __always_inline __u32 cut(const struct tcp_sock *tp, struct fraction *fraction, fixed beta)
{
	fixed w = max(scale(window(tp, fraction), ONE - beta), SMALLEST_THRESHOLD * ONE);

	fraction->before_cut = fraction->now;
	fraction->now = w;
	return w >> 32;
}

static __always_inline __u32 undo_cut(const struct tcp_sock *tp, struct fraction *fraction)
{
	fraction->now = fraction->before_cut;
	return window_before_cut(tp);
}

/* After a timeout the kernel starts again from one packet exactly. */
static __always_inline void drop_fraction(struct fraction *fraction)
{
	fraction->now = 0;
}
