// SPDX-License-Identifier: GPL-2.0
/*
 * Checks a module's use of memory. Under `--check` the compiler calls us before each load
 * and store, and the allocator at each allocation. Nothing else of Linux is slowed down.
 */
#include <linux/interval_tree_generic.h>
#include <linux/module.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <net/tcp.h>
#include "rig.h"

/* What a module frees is kept from reuse, until it comes to this much. */
#define QUARANTINE SZ_32M

struct allocation {
	struct rb_node node;
	/* With the allocator's red zone on either side. */
	unsigned long first, last, subtree_last;
	unsigned long start;
	size_t size;
	bool is_freed;
};

#define FIRST(allocation) ((allocation)->first)
#define LAST(allocation) ((allocation)->last)
INTERVAL_TREE_DEFINE(struct allocation, node, unsigned long, subtree_last, FIRST, LAST,
		     static inline, allocations)

static struct rb_root_cached tracked = RB_ROOT_CACHED;

static struct allocation *track(const void *object, size_t size, size_t before, size_t slot)
{
	struct allocation *allocation = kzalloc(sizeof(*allocation), GFP_ATOMIC);

	if (!allocation)
		return NULL;
	allocation->start = (unsigned long)object;
	allocation->size = size;
	allocation->first = allocation->start - before;
	allocation->last = allocation->first + slot - 1;
	allocations_insert(allocation, &tracked);
	return allocation;
}

void cwndlab_allocated(const void *object, size_t size, size_t before, size_t slot,
		       unsigned long caller)
{
	if (!ZERO_OR_NULL_PTR(object) && is_module_text_address(caller))
		track(object, size, before, slot);
}

bool cwndlab_quarantines(const void *object, size_t size, unsigned long caller)
{
	static size_t kept;
	unsigned long start = (unsigned long)object;
	struct allocation *allocation = allocations_iter_first(&tracked, start, start);

	if (allocation && allocation->is_freed) {
		found_bug(REPORT_FREED, report_module_caller(&size) ?: callback_place(),
			   "memory is freed twice");
		return true;
	}
	if (!allocation && is_module_text_address(caller))
		allocation = track(object, size, 0, size);
	if (!allocation)
		return false;
	if (kept > QUARANTINE) {
		allocations_remove(allocation, &tracked);
		kfree(allocation);
		return false;
	}
	kept += allocation->last - allocation->first + sizeof(*allocation);
	allocation->is_freed = true;
	return true;
}

#define IS_FIELD(at, size, field) \
	(at == offsetof(struct tcp_sock, field) && size == sizeof_field(struct tcp_sock, field))

/* The socket's own fields follow the private state. An algorithm has business with few of them. */
static bool is_beyond_private_state(size_t at, size_t size)
{
	const size_t end = offsetofend(struct inet_connection_sock, icsk_ca_priv);

	return at + size > end && at < offsetof(struct tcp_sock, snd_cwnd) &&
	       !IS_FIELD(at, size, rcv_ssthresh) && !IS_FIELD(at, size, reordering) &&
	       !IS_FIELD(at, size, notsent_lowat) && !IS_FIELD(at, size, gso_segs) &&
	       !IS_FIELD(at, size, snd_wnd) && !IS_FIELD(at, size, mss_cache);
}

void memory_report_overrun(const void *place)
{
	found_bug(REPORT_BOUNDS, place, "an access beyond the %zu bytes of private state",
		   ICSK_CA_PRIV_SIZE);
}

static void check_socket(size_t at, size_t size, const void *place)
{
	if (at == offsetof(struct tcp_sock, snd_cwnd))
		callback.window_writer = place;
	else if (at == offsetof(struct sock, sk_pacing_rate))
		callback.rate_writer = place;
	else if (is_beyond_private_state(at, size))
		memory_report_overrun(place);
}

static void check(unsigned long address, size_t size, bool is_write, const void *place)
{
	const char *access = is_write ? "write" : "read";
	size_t at = address - (unsigned long)callback.sk;
	struct allocation *allocation;

	if (callback.sk && at < sizeof(struct tcp_sock)) {
		if (is_write)
			check_socket(at, size, place);
		return;
	}
	allocation = size ? allocations_iter_first(&tracked, address, address) : NULL;
	if (!allocation)
		return;
	at = address - allocation->start;
	if (allocation->is_freed)
		found_bug(REPORT_FREED, place, "a %s of memory that has been freed", access);
	else if (at >= allocation->size || size > allocation->size - at)
		found_bug(REPORT_BOUNDS, place, "a %s of %zu bytes at offset %zd of the %zu allocated",
			   access, size, at, allocation->size);
}

#define ACCESSES(suffix, size, ...)                                                   \
	FOR_MODULES(void, __asan_load##suffix##_noabort, long address, ##__VA_ARGS__)  \
	{                                                                             \
		check(address, size, false, CALLER);                                  \
	}                                                                             \
	FOR_MODULES(void, __asan_store##suffix##_noabort, long address, ##__VA_ARGS__) \
	{                                                                             \
		check(address, size, true, CALLER);                                   \
	}

ACCESSES(1, 1)
ACCESSES(2, 2)
ACCESSES(4, 4)
ACCESSES(8, 8)
ACCESSES(16, 16)
ACCESSES(N, size, long size)

FOR_MODULES(void, __asan_handle_no_return, void)
{
}

/* A module gets these in place of the usual ones. */
FOR_MODULES(void *, cwndlab_memset, void *to, int byte, size_t size)
{
	check((long)to, size, true, CALLER);
	return memset(to, byte, size);
}

FOR_MODULES(void *, cwndlab_memmove, void *to, const void *from, size_t size)
{
	check((long)from, size, false, CALLER);
	check((long)to, size, true, CALLER);
	return memmove(to, from, size);
}

/* ../module/tcp.h declares it so that the compiler learns the state's size. */
FOR_MODULES(void *, cwndlab_private_state, void *state, size_t size)
{
	return state;
}
