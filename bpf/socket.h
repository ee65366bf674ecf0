/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * More of the kernel's fields, for selecting and watching. They are kept out of
 * kernel.h because an algorithm is known by the hash of its object, which
 * includes its types. libbpf ignores the end of a name from `___` on.
 */
#pragma once

#include "kernel.h"

#define AF_INET6 10
#define IPPROTO_TCP 6

enum {
	TCP_ESTABLISHED = 1,
	TCP_SYN_SENT,
	TCP_SYN_RECV,
	TCP_FIN_WAIT1,
	TCP_FIN_WAIT2,
	TCP_TIME_WAIT,
	TCP_CLOSE,
	TCP_CLOSE_WAIT,
	TCP_LAST_ACK,
	TCP_LISTEN,
	TCP_CLOSING,
};
enum { TCP_CHRONO_UNSPEC, TCP_CHRONO_BUSY, TCP_CHRONO_RWND_LIMITED, TCP_CHRONO_SNDBUF_LIMITED };
enum { SOCK_DONE = 1, SOCK_NOSPACE = 2 };

enum {
	BPF_MAP_TYPE_HASH = 1,
	BPF_MAP_TYPE_ARRAY = 2,
	BPF_MAP_TYPE_SK_STORAGE = 24,
	BPF_MAP_TYPE_RINGBUF = 27,
};
enum { BPF_NOEXIST = 1, BPF_F_NO_PREALLOC = 1, BPF_SK_STORAGE_GET_F_CREATE = 1, BPF_RB_NO_WAKEUP = 1 };

struct kernfs_node {
	__u64 id;
} RELOCATED;

struct cgroup_subsys_state {
	struct cgroup *cgroup;
	struct cgroup_subsys_state *parent;
} RELOCATED;

struct cgroup {
	struct cgroup_subsys_state self;
	struct kernfs_node *kn;
} RELOCATED;

struct sock_cgroup_data {
	struct cgroup *cgroup;
} RELOCATED;

struct socket {
	unsigned long flags;
} RELOCATED;

typedef struct {
	int counter;
} RELOCATED atomic_t;

typedef struct {
	__s64 counter;
} RELOCATED atomic64_t;

struct refcount_struct {
	atomic_t refs;
} RELOCATED;

struct sock_common___more {
	atomic64_t skc_cookie;
	struct refcount_struct skc_refcnt;
	unsigned long skc_flags;
} RELOCATED;

struct sock___more {
	struct sock_common___more __sk_common;
	struct socket *sk_socket;
	__u32 sk_max_ack_backlog;
	struct sock_cgroup_data sk_cgrp_data;
} RELOCATED;

struct inet_connection_sock___more {
	__u8 icsk_ca_dst_locked : 1;
} RELOCATED;

struct minmax_sample {
	__u32 v;
} RELOCATED;

struct minmax {
	struct minmax_sample s[3];
} RELOCATED;

struct tcp_sock___more {
	__u64 bytes_acked;
	__u64 bytes_received;
	__u64 tcp_mstamp;
	__u32 snd_nxt;
	__u32 rate_delivered;
	__u32 rate_interval_us;
	struct minmax rtt_min;
	__u32 chrono_start;
	__u32 chrono_stat[3];
	__u8 chrono_type : 2;
	/* From Linux 6.7. */
	__u16 total_rto;
} RELOCATED;

#define more(type, sk) ((const struct type##___more *)(sk))

/* The verifier will not take a packet's socket for a tcp_sock, so its fields are probed. */
#define TCP_FIELD(sk, field) BPF_CORE_READ(tcp_sk(sk), field)

/* Whether a socket in this state has finished its handshake, and has not yet closed. */
static __always_inline bool is_open(int state)
{
	return 1 << state & (1 << TCP_ESTABLISHED | 1 << TCP_FIN_WAIT1 | 1 << TCP_FIN_WAIT2 |
			     1 << TCP_CLOSE_WAIT | 1 << TCP_LAST_ACK | 1 << TCP_CLOSING);
}

/* Whether it has queued its FIN, which counts as a byte. */
static __always_inline bool has_fin(int state)
{
	return 1 << state &
	       (1 << TCP_FIN_WAIT1 | 1 << TCP_FIN_WAIT2 | 1 << TCP_LAST_ACK | 1 << TCP_CLOSING);
}

/* Whether setsockopt gave it its algorithm, be that the application's call or ours. */
static __always_inline bool was_chosen(const struct tcp_sock *tp)
{
	return BPF_CORE_READ_BITFIELD(&tp->inet_conn, icsk_ca_setsockopt);
}
