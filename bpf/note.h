/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * What the kernel does not keep about a connection: when it opened, and how a
 * share's draw went. All selections and watches on a machine use the same two maps,
 * which src/loader/notes.rs finds by their names. A new layout needs new names.
 */
#pragma once

#include "socket.h"

/* src/loader/watch/totals.rs names these in the same order. */
enum side { NOT_DRAWN, CONTROL, CANDIDATE };

struct note {
	/* The end of the handshake; 0 if nobody saw it. */
	__u64 opened_us;
	/* The innermost cgroup that drew it, and which setting of that cgroup's share did. */
	__u64 cgroup;
	__u64 trial;
	/* How the selections left it, so that a later change by the application shows. */
	__u64 algorithm;
	__u8 was_chosen;
	__u8 side;
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct note);
} cwndlab_notes SEC(".maps");

/*
 * Allocating and freeing that storage adds 4% to the cost of a short connection.
 * So a note goes there only if the socket's slot in this table is taken. The
 * kernel reuses sockets' addresses, which keeps the busy slots in the cache.
 */
#define SLOT_BITS 14

struct slot {
	__u64 cookie;
	const struct tcp_sock *owner;
	struct note note;
} __attribute__((aligned(64)));

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1 << SLOT_BITS);
	__type(key, __u32);
	__type(value, struct slot);
} cwndlab_slots SEC(".maps");

static __always_inline struct slot *slot_of(const struct tcp_sock *tp)
{
	__u32 index = (unsigned long)tp;

	/* The one operation by which the verifier lets a pointer become a number. */
	asm volatile("%0 -= 0" : "+w"(index));
	/* Knuth's multiplicative hash. */
	index = index * 2654435761U >> (32 - SLOT_BITS);
	return bpf_map_lookup_elem(&cwndlab_slots, &index);
}

static __always_inline struct note *find_note(struct tcp_sock *tp)
{
	__u64 cookie = more(sock_common, tp)->skc_cookie.counter;
	struct slot *slot = slot_of(tp);

	if (slot && cookie && slot->cookie == cookie)
		return &slot->note;
	return bpf_sk_storage_get(&cwndlab_notes, tp, NULL, 0);
}

/*
 * Nothing need be running when a socket is freed, so we look whether it is still
 * there. A probed read is safe at any address, and no other socket has its cookie.
 */
static __always_inline bool is_alive(const struct tcp_sock *tp, __u64 cookie)
{
	return BPF_CORE_READ(more(sock_common, tp), skc_cookie.counter) == cookie &&
	       BPF_CORE_READ(more(sock_common, tp), skc_refcnt.refs.counter);
}

/* For a socket that has none. */
static __always_inline struct note *new_note(struct tcp_sock *tp, __u64 cookie)
{
	struct slot *slot = slot_of(tp);
	__u64 last = slot ? slot->cookie : 0;

	if (!slot || (last && slot->owner != tp && is_alive(slot->owner, last)) ||
	    __sync_val_compare_and_swap(&slot->cookie, last, cookie) != last)
		return bpf_sk_storage_get(&cwndlab_notes, tp, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	slot->owner = tp;
	slot->note = (struct note){};
	return &slot->note;
}

/* TCP has just read the clock for the handshake's last packet. */
static __always_inline void note_opening(struct note *note, const struct tcp_sock *tp)
{
	if (note)
		note->opened_us = more(tcp_sock, tp)->tcp_mstamp;
}

static __always_inline void note_algorithm(struct note *note, const struct tcp_sock *tp)
{
	note->algorithm = (__u64)tp->inet_conn.icsk_ca_ops;
	note->was_chosen = was_chosen(tp);
}

/* Whether chance alone gave the connection the algorithm that it has now. */
static __always_inline bool is_drawn(const struct note *note, const struct tcp_sock *tp)
{
	return note && note->side != NOT_DRAWN &&
	       note->algorithm == (__u64)tp->inet_conn.icsk_ca_ops &&
	       note->was_chosen == was_chosen(tp);
}
