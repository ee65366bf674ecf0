/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Stands in front of <net/tcp.h>. Most of it is for a module that was written for another
 * version of Linux: src/rig/virtual_kernel/module/adapt.rs turns on the parts that it needs.
 */
#ifndef CWNDLAB_TCP_H
#define CWNDLAB_TCP_H

/* The kernel's callback leaves its name to the author's form of it. */
#ifdef CWNDLAB_OLD_CONTROL
#define cong_control kernels_control
#endif
#ifdef CWNDLAB_OLD_ACKED
#define pkts_acked kernels_acked
#endif
#include_next <net/tcp.h>
#undef cong_control
#undef pkts_acked

/* A kernel without tracing and dynamic debugging drops these lines, but `--inspect` wants them. */
extern bool cwndlab_inspects;
#undef trace_printk
#define trace_printk(format, ...) \
	((void)(cwndlab_inspects && printk(KERN_DEBUG format, ##__VA_ARGS__)))
#ifndef DEBUG
#undef pr_debug
#define pr_debug(format, ...) trace_printk(pr_fmt(format), ##__VA_ARGS__)
#endif

#ifdef CWNDLAB_CHECKED
void *cwndlab_private_state(void *state, size_t size) __attribute__((alloc_size(2)));
#define inet_csk_ca(sk) cwndlab_private_state(inet_csk_ca(sk), ICSK_CA_PRIV_SIZE)
#endif

#if defined(CWNDLAB_OLD_CONTROL) || defined(CWNDLAB_OLD_ACKED) || defined(CWNDLAB_OLD_UNDO) || \
	defined(CWNDLAB_OWN_TX_START)
/* The table as the module's author knew it: this kernel's, and what differs. */
struct authors_ops {
	struct tcp_congestion_ops;
#ifdef CWNDLAB_OLD_CONTROL
	void (*cong_control)(struct sock *sk, const struct rate_sample *rs);
#endif
#ifdef CWNDLAB_OLD_ACKED
	void (*pkts_acked)(struct sock *sk, u32 packets, s32 rtt_us);
#endif
#ifdef CWNDLAB_OWN_TX_START
	void (*cwnd_event_tx_start)(struct sock *sk);
	void (*other_events)(struct sock *sk, enum tcp_ca_event event);
#endif
};

static inline const struct authors_ops *authors_ops(const struct sock *sk)
{
	return (const struct authors_ops *)inet_csk(sk)->icsk_ca_ops;
}

#ifdef CWNDLAB_OLD_CONTROL
static inline void with_two_arguments(struct sock *sk, u32 ack, int flag,
				      const struct rate_sample *rs)
{
	authors_ops(sk)->cong_control(sk, rs);
}
#endif

#ifdef CWNDLAB_OLD_ACKED
static inline void with_sample_apart(struct sock *sk, const struct ack_sample *sample)
{
	authors_ops(sk)->pkts_acked(sk, sample->kernels_acked, sample->rtt_us);
}
#endif

static inline u32 undo_a_halving(struct sock *sk)
{
	return max(tcp_snd_cwnd(tcp_sk(sk)), 2 * tcp_sk(sk)->snd_ssthresh);
}

#ifdef CWNDLAB_OWN_TX_START
static inline void with_tx_start_apart(struct sock *sk, enum tcp_ca_event event)
{
	if (event == CA_EVENT_TX_START)
		authors_ops(sk)->cwnd_event_tx_start(sk);
	else if (authors_ops(sk)->other_events)
		authors_ops(sk)->other_events(sk, event);
}
#endif

static inline int register_authors_ops(struct authors_ops *ops)
{
#ifdef CWNDLAB_OLD_CONTROL
	if (ops->cong_control)
		ops->kernels_control = with_two_arguments;
#endif
#ifdef CWNDLAB_OLD_ACKED
	if (ops->pkts_acked)
		ops->kernels_acked = with_sample_apart;
#endif
#ifdef CWNDLAB_OLD_UNDO
	ops->undo_cwnd = undo_a_halving;
#endif
#ifdef CWNDLAB_OWN_TX_START
	if (ops->cwnd_event_tx_start) {
		ops->other_events = ops->cwnd_event;
		ops->cwnd_event = with_tx_start_apart;
	}
#endif
	return tcp_register_congestion_control((struct tcp_congestion_ops *)ops);
}

#undef tcp_register_congestion_control
#define tcp_register_congestion_control register_authors_ops
#define tcp_unregister_congestion_control(ops) tcp_unregister_congestion_control((void *)(ops))
#define tcp_congestion_ops authors_ops
#endif

/* C's usual conversions decide, as they did when mixed types drew only a warning. */
#ifdef CWNDLAB_MIXED_SIGNS
#define cwndlab_pick_as(a, sign, b, x, y) ({ typeof(a) x = (a); typeof(b) y = (b); x sign y ? x : y; })
#define cwndlab_pick(a, sign, b) cwndlab_pick_as(a, sign, b, __UNIQUE_ID(x_), __UNIQUE_ID(y_))
#undef min
#undef max
#undef clamp
#define min(a, b) cwndlab_pick(a, <, b)
#define max(a, b) cwndlab_pick(a, >, b)
#define clamp(value, least, most) min((typeof(value))max(value, least), most)
#endif

#ifdef CWNDLAB_OLD_SEND_ACK
#define __tcp_send_ack(sk, rcv_nxt) __tcp_send_ack(sk, rcv_nxt, 0)
#endif

/* A set of functions for BPF programs. The virtual kernel offers none of a module's. */
#ifdef CWNDLAB_OLD_KFUNCS
#include <linux/btf.h>
#include <linux/btf_ids.h>
#undef BTF_SET_START
#undef BTF_SET_END
#define BTF_SET_START BTF_SET8_START
#define BTF_SET_END BTF_SET8_END
#define check_set set
#define DEFINE_KFUNC_BTF_ID_SET(ids, name) int name __maybe_unused
#undef register_kfunc_btf_id_set
#define register_kfunc_btf_id_set(list, set)
#define unregister_kfunc_btf_id_set(list, set)
#endif

#endif
