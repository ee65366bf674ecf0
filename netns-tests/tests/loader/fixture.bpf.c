/*
 * Somebody else's algorithm, with a header of their own that has no `flags`.
 * It holds the window at a constant, so `ss` shows which version a socket runs.
 * The tests overwrite each "fixture0" in the object with a name of their own.
 */
#define SEC(name) __attribute__((section(name), used))

typedef unsigned int u32;
typedef unsigned long long u64;

struct tcp_sock {
	u32 snd_cwnd;
	u32 snd_una;
} __attribute__((preserve_access_index));

struct tcp_congestion_ops {
	char name[16];
	void (*init)(void *);
	void (*cong_control)(void *);
	u32 (*ssthresh)(void *);
	u32 (*undo_cwnd)(void *);
#ifdef UNREGISTRABLE
	u32 flags;
#endif
};

const volatile unsigned char window = 7;

static void hold(u64 *args, u32 packets)
{
	struct tcp_sock *tp = (struct tcp_sock *)args[0];

	tp->snd_cwnd = packets;
#ifdef UNSAFE
	tp->snd_una = 0;
#endif
}

#define ALGORITHM(section, id, packets, ...)                         \
	SEC("struct_ops") void id##_i(u64 *args) { hold(args, packets); } \
	SEC("struct_ops") void id##_c(u64 *args) { hold(args, packets); } \
	SEC("struct_ops") u32 id##_s(u64 *args) { return packets; }  \
	SEC("struct_ops") u32 id##_u(u64 *args) { return packets; }  \
	SEC(section) struct tcp_congestion_ops id = {                \
		.name = #id,                                         \
		.init = (void *)id##_i,                              \
		.cong_control = (void *)id##_c,                      \
		.ssthresh = (void *)id##_s,                          \
		__VA_ARGS__                                          \
	}

#if defined(LINK)
ALGORITHM(".struct_ops.link", fixture0, window, .undo_cwnd = (void *)fixture0_u);
#elif defined(SEVERAL)
ALGORITHM(".struct_ops", fixture0_a, window, .undo_cwnd = (void *)fixture0_a_u);
ALGORITHM(".struct_ops.link", fixture0_b, window + 1, .undo_cwnd = (void *)fixture0_b_u);
#elif defined(INCOMPLETE)
ALGORITHM(".struct_ops", fixture0, window);
#elif defined(UNREGISTRABLE)
/* The verifier passes it, but no kernel knows this flag. */
ALGORITHM(".struct_ops", fixture0, window, .undo_cwnd = (void *)fixture0_u, .flags = 1 << 30);
#else
ALGORITHM(".struct_ops", fixture0, window, .undo_cwnd = (void *)fixture0_u);
#endif

char LICENSE[] SEC("license") = "Dual MIT/GPL";
