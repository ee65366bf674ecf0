/*
 * The habits of algorithms in the wild, one to a variant. Each holds its window
 * at what `WINDOW` gives, so a run or `ss` shows what reached it.
 */
#define SEC(name) __attribute__((section(name), used))
#define NUMBER(name, value) int (*name)[value]

typedef unsigned int u32;
typedef unsigned long long u64;

struct tcp_sock {
	u32 snd_cwnd;
	u32 snd_ssthresh;
} __attribute__((preserve_access_index));

struct rate_sample {
	long rtt_us;
} __attribute__((preserve_access_index));

struct tcp_congestion_ops {
	char name[16];
	u32 flags;
	void (*init)(u64 *), (*cong_control)(u64 *), (*cwnd_event)(u64 *);
	u32 (*ssthresh)(u64 *), (*undo_cwnd)(u64 *);
};

#define ARRAY 2
#define SOCKET ((struct tcp_sock *)args[0])
#define lookup ((void *(*)(void *map, const void *key))1)
#define set_option ((long (*)(void *socket, int level, int name, void *value, int size))49)

#if defined(OLD_ARGUMENTS) || defined(NEW_ARGUMENTS)
#ifdef OLD_ARGUMENTS
#define SAMPLE ((const struct rate_sample *)args[1])
#else
#define SAMPLE ((const struct rate_sample *)args[3])
#endif
#define WINDOW (SAMPLE->rtt_us > 0 ? 20 : 10)

#elif defined(PINNED)
struct {
	NUMBER(type, ARRAY);
	NUMBER(max_entries, 1);
	NUMBER(pinning, 1);
	u32 *key, *value;
} fixture0_seen SEC(".maps");

static u32 *connections(void)
{
	u32 key = 0;

	return lookup(&fixture0_seen, &key);
}

/* Ten more packets for each connection that the map has seen. */
#define START u32 *seen = connections(); if (seen) ++*seen
#define WINDOW ({ u32 *seen = connections(); seen ? 10 * *seen : 1; })

#elif defined(TUNABLE)
struct limits {
	u32 least, most;
};

struct {
	NUMBER(type, ARRAY);
	NUMBER(max_entries, 2);
	u32 *key;
	struct limits *value;
} config SEC(".maps");

u32 base = 2;
u32 extra;
const volatile u32 gains[3];
struct limits limits;

#define WINDOW ({ u32 key = 1; struct limits *entry = lookup(&config, &key); \
	base + extra + gains[2] + limits.most + (entry ? entry->most : 0); })

SEC("cgroup/setsockopt") int on_option(void *call) { return 1; }
/* No kernel has this function, which must not keep the algorithm out. */
SEC("fentry/fixture0_absent") int on_call(void *call) { return 0; }

#elif defined(SWITCHER)
#define START char name[16] = "reno"; set_option(SOCKET, 6, 13, name, sizeof(name))

#elif defined(THRESHOLD)
#define START SOCKET->snd_ssthresh = 77

#elif defined(NEEDS_ECN)
#define MORE .flags = 2

#elif defined(OLD_EVENTS)
SEC("struct_ops") void event(u64 *args) {}
#define MORE .cwnd_event = event
#endif

#ifndef START
#define START
#endif
#ifndef WINDOW
#define WINDOW 10
#endif
#ifndef MORE
#define MORE
#endif

SEC("struct_ops") void start(u64 *args) { START; }
SEC("struct_ops") void control(u64 *args) { SOCKET->snd_cwnd = WINDOW; }
SEC("struct_ops") u32 cut(u64 *args) { return 2; }
SEC("struct_ops") u32 undo(u64 *args) { return 2; }

#define TABLE(variable, ...)                                                             \
	SEC(".struct_ops") struct tcp_congestion_ops variable = {                        \
		.name = "fixture0", .init = start, .ssthresh = cut, .undo_cwnd = undo, __VA_ARGS__ \
	}

TABLE(first, .cong_control = control, MORE);

#ifdef TWINS
SEC("struct_ops") void twice(u64 *args) { SOCKET->snd_cwnd = 2 * WINDOW; }
TABLE(second, .cong_control = twice);
#endif

char LICENSE[] SEC("license") = "Dual MIT/GPL";
