// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Takes each packet that a host of the step link sends, and leaves its headers
 * in a ring that the rig reads without a system call.
 */
#include "kernel.h"

#define MAX_HEADERS 80
#define TC_ACT_STOLEN 4
#define RING_BUFFER_MAP 27
#define NO_WAKEUP 1
#define FORCE_WAKEUP 2

/* This layout is fixed for ever, so it needs no relocation and no kernel BTF. */
struct __sk_buff {
	__u32 unused[19];
	__u32 data;
	__u32 data_end;
};

struct {
	__uint(type, RING_BUFFER_MAP);
} ring SEC(".maps");

/* A wake-up costs more than a packet, so the rig says when it needs one. */
__u32 asleep SEC(".data.asleep") = 0;
__u64 overflows SEC(".data.overflows") = 0;

SEC("tc")
int cwndlab_outlet(struct __sk_buff *skb)
{
	/* TCP keeps its payload in pages, so the linear part is the headers. */
	__u64 length = (__u64)skb->data_end - (__u64)skb->data;
	void *headers = bpf_ringbuf_reserve(&ring, MAX_HEADERS, 0);

	if (!headers) {
		__sync_fetch_and_add(&overflows, 1);
		return TC_ACT_STOLEN;
	}
	if (length > MAX_HEADERS)
		length = MAX_HEADERS;
	barrier_var(length);
	if (length < 1 || bpf_skb_load_bytes(skb, 0, headers, length)) {
		bpf_ringbuf_discard(headers, NO_WAKEUP);
		return TC_ACT_STOLEN;
	}
	/* Read after the reservation, whose lock orders it against the rig's last look. */
	bpf_ringbuf_submit(headers, asleep ? FORCE_WAKEUP : NO_WAKEUP);
	/* TCP takes a stolen packet for a sent one, and a dropped one for local congestion. */
	return TC_ACT_STOLEN;
}
