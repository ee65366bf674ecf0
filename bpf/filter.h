/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* Who a connection is, and whether a watch is about it. */
#pragma once

#include "socket.h"

#define DEEPEST_CGROUP 32

/* src/loader/watch/filter.rs sets these. Zeroes match everything. */
PARAMETER __u32 only_netns = 0;
PARAMETER __be16 only_port = 0;
PARAMETER __u32 only_network[4] = {};
PARAMETER __u32 only_network_mask[4] = {};
PARAMETER __u32 only_algorithm[4] = {};
/* A variable, because a service gets a new cgroup at each start. */
volatile __u64 only_cgroup SEC(".data.cgroup") = 0;

/* An IPv4 address is mapped into IPv6. */
struct addresses {
	__u32 local[4];
	__u32 remote[4];
};

static __always_inline void read_addresses(struct addresses *both, const struct sock *sk)
{
	const struct sock_common *common = &sk->__sk_common;

	if (bpf_core_field_exists(common->skc_v6_daddr) && common->skc_family == AF_INET6) {
		bpf_core_read(both->local, sizeof(both->local), &common->skc_v6_rcv_saddr);
		bpf_core_read(both->remote, sizeof(both->remote), &common->skc_v6_daddr);
	} else {
		*both = (struct addresses){
			.local = { 0, 0, bpf_htonl(0xffff), common->skc_rcv_saddr },
			.remote = { 0, 0, bpf_htonl(0xffff), common->skc_daddr },
		};
	}
}

/* The kernel pads a name with zeroes. */
static __always_inline void read_algorithm(__u32 name[4], const struct sock *sk)
{
	const struct tcp_congestion_ops *ops = BPF_CORE_READ(inet_csk(sk), icsk_ca_ops);

	bpf_core_read(name, sizeof(ops->name), &ops->name);
}

static __always_inline __u32 netns_of(const struct sock *sk)
{
	const struct net *net = namespace_of(sk);

	return net ? net->ns.inum : 0;
}

/* A closing socket has given up skc_num already. */
static __always_inline __be16 local_port(const struct sock *sk)
{
	return TCP_FIELD(sk, inet_conn.icsk_inet.inet_sport);
}

static __always_inline bool is_set(const volatile __u32 *words)
{
	return words[0] | words[1] | words[2] | words[3];
}

static __always_inline bool is_in_network(const __u32 *address)
{
	__u32 difference = 0;

	for (int i = 0; i < 4; i++)
		difference |= (address[i] ^ only_network[i]) & only_network_mask[i];
	return !difference;
}

static __always_inline bool has_address(const struct sock *sk)
{
	struct addresses both;

	read_addresses(&both, sk);
	return is_in_network(both.local) || is_in_network(both.remote);
}

static __always_inline bool has_algorithm(const struct sock *sk)
{
	__u32 name[4], difference = 0;

	read_algorithm(name, sk);
	for (int i = 0; i < 4; i++)
		difference |= name[i] ^ only_algorithm[i];
	return !difference;
}

/* By the socket's own cgroup: the task that runs when a packet arrives can be any. */
static __always_inline bool is_below(const struct sock *sk, __u64 id)
{
	const struct cgroup *cgroup = more(sock, sk)->sk_cgrp_data.cgroup;

	for (int level = 0; level < DEEPEST_CGROUP && cgroup; level++) {
		const struct cgroup_subsys_state *parent = cgroup->self.parent;
		const struct kernfs_node *node = cgroup->kn;

		if (node && node->id == id)
			return true;
		cgroup = parent ? parent->cgroup : NULL;
	}
	return false;
}

static __always_inline bool is_watched(const struct sock *sk)
{
	__u64 cgroup = only_cgroup;

	return (!only_netns || only_netns == netns_of(sk)) &&
	       (!only_port || only_port == sk->__sk_common.skc_dport || only_port == local_port(sk)) &&
	       (!is_set(only_network_mask) || has_address(sk)) &&
	       (!is_set(only_algorithm) || has_algorithm(sk)) && (!cgroup || is_below(sk, cgroup));
}
