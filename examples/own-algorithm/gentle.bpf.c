// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * A congestion control to start your own from: the kernel's Reno, but keeping
 * 70% of the window at a loss instead of half. It needs no header:
 *
 *   clang -O2 -g -Wall -Werror -target bpf -c gentle.bpf.c -o gentle.bpf.o
 */
#define SEC(name) __attribute__((section(name), used))
#define KERNEL __attribute__((section(".ksyms")))

typedef unsigned int u32;
typedef unsigned long long u64;

/* Declare only the fields that you use. The loader finds them by name. */
struct sock {
} __attribute__((preserve_access_index));

struct tcp_sock {
	u32 snd_cwnd;
} __attribute__((preserve_access_index));

struct tcp_congestion_ops {
	void (*cong_avoid)(struct sock *sk, u32 ack, u32 acked);
	u32 (*ssthresh)(struct sock *sk);
	u32 (*undo_cwnd)(struct sock *sk);
	char name[16];
};

/* Functions that the kernel lends to BPF. */
extern void tcp_reno_cong_avoid(struct sock *sk, u32 ack, u32 acked) KERNEL;
extern u32 tcp_reno_undo_cwnd(struct sock *sk) KERNEL;

/* `--set flow.params.keep_percent=80` changes this. */
const volatile u32 keep_percent = 70;

/* Each callback gets its arguments as an array. */
SEC("struct_ops")
void gentle_cong_avoid(u64 *args)
{
	tcp_reno_cong_avoid((struct sock *)args[0], args[1], args[2]);
}

SEC("struct_ops")
u32 gentle_ssthresh(u64 *args)
{
	const struct tcp_sock *tp = (struct tcp_sock *)args[0];
	u32 kept = (u64)tp->snd_cwnd * keep_percent / 100;

	return kept > 2 ? kept : 2;
}

SEC("struct_ops")
u32 gentle_undo_cwnd(u64 *args)
{
	return tcp_reno_undo_cwnd((struct sock *)args[0]);
}

SEC(".struct_ops")
struct tcp_congestion_ops gentle = {
	.cong_avoid = (void *)gentle_cong_avoid,
	.ssthresh = (void *)gentle_ssthresh,
	.undo_cwnd = (void *)gentle_undo_cwnd,
	.name = "gentle",
};

char LICENSE[] SEC("license") = "Dual MIT/GPL";
