// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Gives a cgroup's new connections, or a share of them, one algorithm:
 * `cwndlab use --cgroup`.
 *
 * Choosing an algorithm on a socket that is under way runs its `init` at once,
 * and the end of the handshake then resets the window and the threshold. So we
 * choose before the handshake begins, or else when it is over.
 */
#include "note.h"

#define TCP_CONGESTION 13
#define PROCEED 1
#define EVERY (1ULL << 32)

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
/* So many connections of 2^32 get it. */
PARAMETER __u64 share = EVERY;
/* The cgroup's id, and a number that no other setting of a share has. */
PARAMETER __u64 cgroup = 0;
PARAMETER __u64 trial = 0;

/* The output function of SplitMix64 (Steele, Lea and Flood, 2014). */
static __always_inline __u64 mix(__u64 x)
{
	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

/*
 * The draw. It hashes the socket's cookie, which no other socket has or will have,
 * and which an incoming connection has from its SYN on. So the handshake's question
 * about ECN gets the same answer as the choice that follows it.
 */
static __always_inline bool wins(void *context)
{
	const __u64 golden_ratio = 0x9e3779b97f4a7c15;

	return share == EVERY ||
	       mix(mix(cgroup) + bpf_get_socket_cookie(context) * golden_ratio) >> 32 < share;
}

/* The application's own choice stands, as do a locked route's and that of a cgroup further in. */
static __always_inline bool may_choose(const struct tcp_sock *tp)
{
	return !was_chosen(tp) &&
	       !BPF_CORE_READ_BITFIELD(more(inet_connection_sock, tp), icsk_ca_dst_locked);
}

static __always_inline bool set_algorithm(void *context)
{
	char name[sizeof(algorithm)];

	for (int i = 0; i < sizeof(name); i++)
		name[i] = algorithm[i];
	return !bpf_setsockopt(context, IPPROTO_TCP, TCP_CONGESTION, name, sizeof(name));
}

/* Returns the connection's note, if it has one. */
static __always_inline struct note *choose(void *context, struct tcp_sock *tp)
{
	bool is_trial = share > 0 && share < EVERY;
	struct note *note = find_note(tp);
	bool won;

	/* One draw each, though a connection passes two hooks, and two shares while one replaces the other. */
	if (!may_choose(tp) || (is_trial && note && note->cgroup == cgroup))
		return note;
	won = wins(context);
	if (won && !set_algorithm(context))
		return note;
	if (is_trial && !note)
		note = new_note(tp, bpf_get_socket_cookie(context));
	if (!note)
		return NULL;
	if (is_trial && note->side == NOT_DRAWN) {
		note->cgroup = cgroup;
		note->trial = trial;
		note->side = won ? CANDIDATE : CONTROL;
	}
	/* What we give to one that lost an earlier draw is what it would have had anyway. */
	note_algorithm(note, tp);
	return note;
}

static __always_inline struct tcp_sock *as_tcp(struct bpf_sock *sk)
{
	return sk ? bpf_skc_to_tcp_sock(sk) : NULL;
}

static __always_inline int connect(struct bpf_sock_addr *call)
{
	struct tcp_sock *tp = as_tcp(call->sk);

	if (tp)
		choose(call, tp);
	return PROCEED;
}

SEC("cgroup/connect4")
int cwndlab_out4(struct bpf_sock_addr *call)
{
	return connect(call);
}

SEC("cgroup/connect6")
int cwndlab_out6(struct bpf_sock_addr *call)
{
	return connect(call);
}

/*
 * For incoming connections, and for outgoing ones where the two above are absent.
 * Not on listen: the listener would pass the choice on after it was undone.
 */
SEC("sockops")
int cwndlab_select(struct bpf_sock_ops *event)
{
	struct question *question = (void *)event;
	struct tcp_sock *tp;

	switch (event->op) {
	case BPF_SOCK_OPS_NEEDS_ECN:
		/* An incoming connection has no socket yet. */
		tp = as_tcp(event->sk);
		if ((!tp || may_choose(tp)) && wins(event) && question->reply == UNANSWERED)
			question->reply = needs_ecn ? ECN_NEEDED : ECN_NOT_NEEDED;
		return PROCEED;
	case BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB:
	case BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB:
		tp = as_tcp(event->sk);
		/* The time is for a watch that begins later. */
		if (tp)
			note_opening(choose(event, tp), tp);
		return PROCEED;
	default:
		return PROCEED;
	}
}
