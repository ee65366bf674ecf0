// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Gives each new connection of a cgroup one algorithm: `cwndlab use --cgroup`.
 *
 * Choosing an algorithm on a socket that is under way runs its `init` at once,
 * and the end of the handshake then resets the window and the threshold. So we
 * choose before the handshake begins, or else when it is over.
 */
#include "kernel.h"

#define IPPROTO_TCP 6
#define TCP_CONGESTION 13
#define PROCEED 1

enum {
	BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB = 4,
	BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB = 5,
	BPF_SOCK_OPS_NEEDS_ECN = 6,
};

/* The kernel takes anything but 1 for no. Our own no keeps a cgroup further out from saying yes. */
enum { UNANSWERED, ECN_NEEDED, ECN_NOT_NEEDED };

struct bpf_sock_ops {
	__u32 op;
	struct bpf_sock *sk;
} RELOCATED;

/* Its fixed beginning. clang 14 turns a relocated store into code that the verifier refuses. */
struct question {
	__u32 op;
	__u32 reply;
};

struct bpf_sock_addr {
	struct bpf_sock *sk;
} RELOCATED;

/* A name, looked up for each connection, so that it follows a `load --replace`. */
PARAMETER char algorithm[16] = "";
PARAMETER bool needs_ecn = false;

/* The application's own choice stands, as does that of a cgroup further in. */
static __always_inline bool may_choose(struct bpf_sock *sk)
{
	struct tcp_sock *tp = sk ? bpf_skc_to_tcp_sock(sk) : NULL;

	return tp && !BPF_CORE_READ_BITFIELD(&tp->inet_conn, icsk_ca_setsockopt);
}

static __always_inline int choose(void *context, struct bpf_sock *sk)
{
	char name[sizeof(algorithm)];

	if (!may_choose(sk))
		return PROCEED;
	for (int i = 0; i < sizeof(name); i++)
		name[i] = algorithm[i];
	bpf_setsockopt(context, IPPROTO_TCP, TCP_CONGESTION, name, sizeof(name));
	return PROCEED;
}

SEC("cgroup/connect4")
int cwndlab_out4(struct bpf_sock_addr *call)
{
	return choose(call, call->sk);
}

SEC("cgroup/connect6")
int cwndlab_out6(struct bpf_sock_addr *call)
{
	return choose(call, call->sk);
}

/*
 * For incoming connections, and for outgoing ones where the two above are absent.
 * Not on listen: the listener would pass the choice on after it was undone.
 */
SEC("sockops")
int cwndlab_select(struct bpf_sock_ops *event)
{
	struct question *question = (void *)event;
	struct bpf_sock *sk = event->sk;

	switch (event->op) {
	case BPF_SOCK_OPS_NEEDS_ECN:
		/* An incoming connection has no socket yet. */
		if (question->reply == UNANSWERED && (!sk || may_choose(sk)))
			question->reply = needs_ecn ? ECN_NEEDED : ECN_NOT_NEEDED;
		return PROCEED;
	case BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB:
	case BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB:
		return choose(event, sk);
	default:
		return PROCEED;
	}
}
