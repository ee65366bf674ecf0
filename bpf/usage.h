/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* What a connection did in its life, from the counters that TCP keeps anyway. */
#pragma once

#include "note.h"
#include "window.h"

/* The length of a jiffy. */
PARAMETER __u32 tick_us = 0;

/* Each of these can be added up. src/loader/watch/usage.rs reads them in this order. */
struct usage {
	/* Of payload. */
	__u64 bytes_acked;
	__u64 bytes_received;
	/* Of data, retransmissions included. */
	__u64 packets;
	__u64 retransmits;
	__u64 timeouts;
	/* 1 if it ended before all of its data was acknowledged. */
	__u64 aborted;
	/* 0 if its beginning was not seen. */
	__u64 duration_us;
	__u64 network_us;
	__u64 receive_window_us;
	__u64 send_buffer_us;
};

/* How far `a` is above `b`, if it is. */
static __always_inline __u64 excess(__u64 a, __u64 b)
{
	return max(a, b) - b;
}

/* The time in one of the sender's waits, with what has passed of it if it is going on. */
#define waited_us(tp, wait)                                                           \
	((__u64)tick_us * ((tp)->chrono_stat[(wait) - 1] +                            \
			   (BPF_CORE_READ_BITFIELD(tp, chrono_type) == (wait) ?       \
				    (__u32)bpf_jiffies64() - (tp)->chrono_start : 0)))

/* The time in which it had data to deliver. */
static __always_inline __u64 sending_us(const struct usage *usage)
{
	return usage->network_us + usage->receive_window_us + usage->send_buffer_us;
}

/* For a socket that closes from `state`. Leaves out the timeouts, which not every kernel counts. */
static __always_inline void measure(struct usage *usage, const struct tcp_sock *tp, int state,
				    const struct note *note)
{
	const struct sock___more *sk = more(sock, tp);
	__u32 unacked = tp->write_seq - tp->snd_una;
	/* TCP counts an outgoing SYN and each FIN as a byte. An accepted socket has its listener's backlog. */
	__u64 flags_acked = !sk->sk_max_ack_backlog + (has_fin(state) && !unacked);
	__u64 flags_received = sk->__sk_common.skc_flags >> SOCK_DONE & 1;
	const struct tcp_sock___more *counters = more(tcp_sock, tp);

	*usage = (struct usage){
		.bytes_acked = excess(counters->bytes_acked, flags_acked),
		.bytes_received = excess(counters->bytes_received, flags_received),
		.packets = tp->data_segs_out,
		.retransmits = tp->total_retrans,
		.aborted = unacked > has_fin(state),
		.network_us = waited_us(counters, TCP_CHRONO_BUSY),
		.receive_window_us = waited_us(counters, TCP_CHRONO_RWND_LIMITED),
		.send_buffer_us = waited_us(counters, TCP_CHRONO_SNDBUF_LIMITED),
	};
	if (note && note->opened_us)
		usage->duration_us = max(excess(bpf_ktime_get_ns() / 1000, note->opened_us), 1);
}

/*
 * Over the time in which it had data to deliver, so that a connection which is
 * kept alive does not look slow. That time comes in whole jiffies, and for a
 * brief connection the duration is the better measure.
 */
static __always_inline __u64 goodput_bps(const struct usage *usage)
{
	__u64 time_us = max(sending_us(usage), tick_us);
	__u64 bits = usage->bytes_acked * 8;

	if (usage->duration_us)
		time_us = min(time_us, usage->duration_us);
	/* A terabyte would overflow. */
	return bits >> 43 ? bits / time_us * 1000000 : bits * 1000000 / time_us;
}
