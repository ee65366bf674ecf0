// SPDX-License-Identifier: MIT OR Apache-2.0
/* Reno, with the bug that `bug` names. The tests find a bug's line by the comment on it. */
#include <linux/delay.h>
#include <linux/module.h>
#include <net/tcp.h>

static char *bug = "";
module_param(bug, charp, 0444);
/* The compiler cannot see through these. */
static int zero, four = 4, large = INT_MAX;
module_param(zero, int, 0444);
module_param(four, int, 0444);
module_param(large, int, 0444);

#define IS(name) (!strcmp(bug, name))

enum faulty_phase { GROWING, CUT_ONCE, CUT_OFTEN };

struct faulty {
	u32 cuts;
	s16 debt;
	u8 phase : 2;
	s8 sign : 3;
	u32 windows[4];
	struct {
		u64 bytes;
	} seen[2];
	u32 *heap;
};

struct too_big {
	u32 words[40];
};

static DEFINE_MUTEX(lock);

static void faulty_init(struct sock *sk)
{
	struct faulty *faulty = inet_csk_ca(sk);

	*faulty = (struct faulty){ .sign = -2, .seen[1].bytes = U64_MAX };
	faulty->heap = kcalloc(16, sizeof(u32), GFP_ATOMIC);
	if (IS("gfp"))
		kfree(kmalloc(8, GFP_KERNEL)); /* gfp */
	if (IS("freed") || IS("twice"))
		kfree(faulty->heap);
}

static noinline void spoil(struct too_big *state)
{
	state->words[26] = 1; /* handed */
}

static void misbehave(struct sock *sk, struct faulty *faulty)
{
	if (IS("divide"))
		faulty->cuts = div_u64(faulty->cuts, zero); /* divide */
	if (IS("helper"))
		tcp_cong_avoid_ai(tcp_sk(sk), zero, 1); /* helper */
	if (IS("assert"))
		BUG_ON(four); /* assert */
	if (IS("index"))
		faulty->windows[four] = 1; /* index */
	if (IS("beyond"))
		faulty->cuts = ((struct too_big *)inet_csk_ca(sk))->words[39]; /* beyond */
	if (IS("handed"))
		spoil((void *)faulty);
	if (IS("heap"))
		faulty->heap[4 * four] = 1; /* heap */
	if (IS("memset"))
		memset(faulty->heap, 0, 16 * four + 1); /* memset */
	if (IS("freed"))
		faulty->heap[1] = 1; /* freed */
	if (IS("twice"))
		kfree(faulty->heap); /* twice */
	if (IS("shift"))
		faulty->cuts = 1U << 8 * four; /* shift */
	if (IS("overflow"))
		faulty->debt = large + four; /* overflow */
	if (IS("mutex")) {
		mutex_lock(&lock); /* mutex */
		mutex_unlock(&lock);
	}
	if (IS("window"))
		tcp_sk(sk)->snd_cwnd = -four; /* window */
	if (IS("pacing"))
		sk->sk_pacing_rate = zero; /* pacing */
}

static u32 faulty_ssthresh(struct sock *sk)
{
	struct faulty *faulty = inet_csk_ca(sk);

	faulty->windows[faulty->cuts++ % 4] = tcp_snd_cwnd(tcp_sk(sk)); /* at a loss */
	faulty->debt--;
	faulty->phase = faulty->cuts == 1 ? CUT_ONCE : CUT_OFTEN;
	pr_info("cut %u, \"so\" far\n", faulty->cuts);
	pr_debug("=debug\n");
	trace_printk("trace\n");
	misbehave(sk, faulty);
	return tcp_reno_ssthresh(sk);
}

static struct tcp_congestion_ops faulty = {
	.name = "faulty",
	.owner = THIS_MODULE,
	.init = faulty_init,
	.ssthresh = faulty_ssthresh,
	.cong_avoid = tcp_reno_cong_avoid,
	.undo_cwnd = tcp_reno_undo_cwnd,
};

static int __init faulty_load(void)
{
	return tcp_register_congestion_control(&faulty); /* always */
}

static void __exit faulty_unload(void)
{
	tcp_unregister_congestion_control(&faulty); /* never */
}

module_init(faulty_load);
module_exit(faulty_unload);
MODULE_LICENSE("Dual MIT/GPL");
