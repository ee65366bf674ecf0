/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * Adds up closed connections for `watch --summary`, so that they cause no
 * events and a slow reader misses none. src/loader/watch/totals.rs reads these
 * layouts, and has the same constants.
 */
#pragma once

#include "filter.h"
#include "logarithm.h"
#include "usage.h"

/* Each doubling of a value has 2^5 buckets, so one is at most 3% wide. */
#define FINE_BITS 5
#define BUCKETS ((32 - FINE_BITS + 1) << FINE_BITS)
#define GOODPUT_UNIT_BPS 100
#define DURATION_UNIT_US 10

/* Connections that are alike. */
struct group {
	__u64 trial;
	__u32 algorithm[4];
	__u32 side;
	/* 0 below 10 kB, and one more for each power of ten up to 10 MB. */
	__u32 size;
};

struct totals {
	struct usage usage;
	__u64 goodput[BUCKETS];
	__u64 rtt_us[BUCKETS];
	__u64 duration[BUCKETS];
	__u64 connections;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, struct group);
	__type(value, struct totals);
} groups SEC(".maps");

/* Too large for the stack. */
static const struct totals nothing = {};

/* Leaves the size at 0. */
static __always_inline void classify(struct group *group, const struct tcp_sock *tp,
				     const struct note *note)
{
	const __u32 *name = (const __u32 *)tp->inet_conn.icsk_ca_ops->name;

	*group = (struct group){ .algorithm = { name[0], name[1], name[2], name[3] } };
	if (is_drawn(note, tp)) {
		group->trial = note->trial;
		group->side = note->side;
	}
}

static __always_inline void count(__u64 *histogram, __u64 value)
{
	__u32 capped = min(value, ~0U);
	__u32 shift = highest_bit(capped >> FINE_BITS);
	__u64 bucket = (shift << FINE_BITS) + (capped >> shift);

	/* The compiler knows that this holds, and would hide it from the verifier. */
	barrier_var(bucket);
	if (bucket < BUCKETS)
		__sync_fetch_and_add(&histogram[bucket], 1);
}

/* Most are 0 for a short connection, and an atomic addition is dear. */
#define ADD(field)         \
	if (usage->field) \
	__sync_fetch_and_add(&totals->usage.field, usage->field)

/* False if there is no room for another group. */
static __always_inline bool add_up(const struct tcp_sock *tp, const struct note *note,
				   const struct usage *usage)
{
	__u64 bytes = usage->bytes_acked;
	struct totals *totals;
	struct group group;

	classify(&group, tp, note);
	group.size = (bytes >= 10000) + (bytes >= 100000) + (bytes >= 1000000) + (bytes >= 10000000);
	totals = bpf_map_lookup_elem(&groups, &group);
	if (!totals) {
		bpf_map_update_elem(&groups, &group, &nothing, BPF_NOEXIST);
		totals = bpf_map_lookup_elem(&groups, &group);
		if (!totals)
			return false;
	}
	/* First, so that a reader never finds more aborted than closed. */
	__sync_fetch_and_add(&totals->connections, 1);
	ADD(bytes_acked);
	ADD(bytes_received);
	ADD(packets);
	ADD(retransmits);
	ADD(timeouts);
	ADD(aborted);
	if (bytes) {
		count(totals->goodput, goodput_bps(usage) / GOODPUT_UNIT_BPS);
		count(totals->rtt_us, tp->srtt_us >> 3);
	}
	/* The waits are parts of the duration, so they count only with it. */
	if (usage->duration_us) {
		count(totals->duration, usage->duration_us / DURATION_UNIT_US);
		ADD(duration_us);
		ADD(network_us);
		ADD(receive_window_us);
		ADD(send_buffer_us);
	}
	return true;
}
