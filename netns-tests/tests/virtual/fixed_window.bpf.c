// SPDX-License-Identifier: MIT OR Apache-2.0
/* Holds the window that a socket option of its own has set, as Brutal holds a rate. */
#define SEC(name) __attribute__((section(name), used))
#define KERNEL __attribute__((preserve_access_index))
#define OPTION 23301

typedef unsigned int u32;
typedef unsigned long long u64;

struct tcp_sock {
	u32 snd_cwnd;
} KERNEL;

struct bpf_sockopt {
	void *sk;
	u32 *value, *value_end;
	int level, name, length;
};

struct tcp_congestion_ops {
	void (*cong_avoid)(u64 *args);
	u32 (*ssthresh)(u64 *args);
	u32 (*undo_cwnd)(u64 *args);
	char name[16];
};

u32 window = 2;

SEC("cgroup/setsockopt")
int take_option(struct bpf_sockopt *call)
{
	u32 *value = call->value;

	if (call->name != OPTION || value + 1 > call->value_end)
		return 1;
	window = *value;
	/* Linux itself would refuse the option. */
	call->length = -1;
	return 1;
}

SEC("struct_ops")
void hold(u64 *args)
{
	((struct tcp_sock *)args[0])->snd_cwnd = window;
}

SEC("struct_ops")
u32 threshold(u64 *args)
{
	return window;
}

SEC("struct_ops")
u32 undo(u64 *args)
{
	return window;
}

SEC(".struct_ops")
struct tcp_congestion_ops fixed = { hold, threshold, undo, "fixed" };

char LICENSE[] SEC("license") = "Dual MIT/GPL";
