// SPDX-License-Identifier: MIT OR Apache-2.0
/* Gives each new connection of a cgroup one algorithm: `cwndlab use --cgroup`. */
#include "kernel.h"

#define IPPROTO_TCP 6
#define TCP_CONGESTION 13

enum { BPF_SOCK_OPS_TCP_CONNECT_CB = 3, BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB = 5 };

struct bpf_sock_ops {
	__u32 op;
	struct bpf_sock *sk;
} RELOCATED;

/* A name, looked up for each connection, so that it follows a `load --replace`. */
PARAMETER char algorithm[16] = "";

SEC("sockops")
int cwndlab_select(struct bpf_sock_ops *event)
{
	char name[sizeof(algorithm)];
	struct tcp_sock *tp;
	struct bpf_sock *sk;

	/* Not on listen: the listener would pass the choice on after it was undone. */
	if (event->op != BPF_SOCK_OPS_TCP_CONNECT_CB &&
	    event->op != BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB)
		return 1;
	sk = event->sk;
	tp = sk ? bpf_skc_to_tcp_sock(sk) : NULL;
	/* The application's own choice stands, as does that of a cgroup further in. */
	if (!tp || BPF_CORE_READ_BITFIELD(&tp->inet_conn, icsk_ca_setsockopt))
		return 1;
	for (int i = 0; i < sizeof(name); i++)
		name[i] = algorithm[i];
	bpf_setsockopt(event, IPPROTO_TCP, TCP_CONGESTION, name, sizeof(name));
	return 1;
}
