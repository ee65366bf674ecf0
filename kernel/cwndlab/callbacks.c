// SPDX-License-Identifier: GPL-2.0
/*
 * Stands between TCP and an algorithm's callbacks, whether that is Linux's, a module or BPF.
 * So we know whose code is running and for which socket, and can look at what it has done.
 */
#include <linux/execmem.h>
#include <linux/version.h>
#include <net/tcp.h>
#include "rig.h"

/* TCP's largest window holds fewer than this many of its smallest packets. */
#define MOST_PACKETS (1U << 24)
/* Only a negative number gives such a rate. */
#define MOST_BYTES_A_SECOND (1UL << 62)

enum role { ONLY_ANSWERS, ACTS, RETURNS_THRESHOLD, RETURNS_WINDOW };

/* No callback has more arguments, or any that is not passed as a word. */
typedef long (*callback_function)(struct sock *, long, long, long);

struct hook {
	const char *name;
	size_t offset;
	enum role role;
	callback_function function;
};

#define HOOK(member, role) { #member, offsetof(struct tcp_congestion_ops, member), role }

static const struct hook hooks[] = {
	HOOK(init, ACTS),
	HOOK(release, ONLY_ANSWERS),
	HOOK(ssthresh, RETURNS_THRESHOLD),
	HOOK(undo_cwnd, RETURNS_WINDOW),
	HOOK(cong_avoid, ACTS),
	HOOK(cong_control, ACTS),
	HOOK(set_state, ACTS),
	HOOK(cwnd_event, ACTS),
#if LINUX_VERSION_CODE >= KERNEL_VERSION(7, 1, 0)
	HOOK(cwnd_event_tx_start, ACTS),
#endif
	HOOK(in_ack_event, ACTS),
	HOOK(pkts_acked, ACTS),
	HOOK(sndbuf_expand, ONLY_ANSWERS),
	HOOK(get_info, ONLY_ANSWERS),
};

struct callback callback;

static void check_result(const struct hook *hook, u32 result)
{
	if (hook->role == RETURNS_THRESHOLD && (!result || result > TCP_INFINITE_SSTHRESH))
		found_bug(REPORT_WINDOW, hook->function, "a threshold of %d packets", result);
	if (hook->role == RETURNS_WINDOW && (!result || result > MOST_PACKETS))
		found_bug(REPORT_WINDOW, hook->function, "a window of %d packets", result);
}

static noinline long call_and_look(struct sock *sk, long b, long c, long d, const struct hook *hook)
{
	u32 old_window = tcp_sk(sk)->snd_cwnd, window;
	unsigned long old_rate = sk->sk_pacing_rate, rate;
	long result;

	callback.window_writer = callback.rate_writer = hook->function;
	result = hook->function(sk, b, c, d);
	window = tcp_sk(sk)->snd_cwnd;
	rate = sk->sk_pacing_rate;
	if (cwndlab_checks) {
		check_result(hook, result);
		if (window != old_window && (!window || window > MOST_PACKETS))
			found_bug(REPORT_WINDOW, callback.window_writer, "a window of %d packets", window);
		if (rate != old_rate && !rate)
			found_bug(REPORT_PACING, callback.rate_writer,
				   "a pacing rate of 0, which Linux takes for no limit");
		if (rate != old_rate && rate > MOST_BYTES_A_SECOND && rate != ~0UL)
			found_bug(REPORT_PACING, callback.rate_writer,
				   "a pacing rate of %ld bytes a second", rate);
	}
	/* A socket that has been reset gets a last call, on state that is wiped. */
	if (cwndlab_inspects && hook->role != ONLY_ANSWERS && sk->sk_state != TCP_CLOSE)
		report_state();
	return result;
}

static long call_through(struct sock *sk, long b, long c, long d, const struct hook *hook)
{
	long result;

	if (callback.sk)
		return hook->function(sk, b, c, d);
	callback.sk = sk;
	callback.name = hook->name;
	callback.function = hook->function;
	callback.serial++;
	if (unlikely(cwndlab_checks || cwndlab_inspects))
		result = call_and_look(sk, b, c, d, hook);
	else
		result = hook->function(sk, b, c, d);
	callback.sk = NULL;
	return result;
}

/*
 * Code that adds a hook as the fifth argument. The socket cannot say which hook is
 * meant, since one algorithm may call another's callbacks.
 */
struct thunk {
	u8 load_r8[2];
	const struct hook *argument;
	u8 jump;
	s32 distance;
} __packed;

struct stand_in {
	struct thunk thunk;
	struct hook hook;
};

long callbacks_watch(const char *name)
{
	struct stand_in *each = execmem_alloc(EXECMEM_DEFAULT, ARRAY_SIZE(hooks) * sizeof(*each));
	struct tcp_congestion_ops *algorithm;

	if (!each)
		return -ENOMEM;
	guard(rcu)();
	algorithm = tcp_ca_find(name);
	if (!algorithm)
		return -ENOENT;
	for (int i = 0; i < ARRAY_SIZE(hooks); i++, each++) {
		void **slot = (void *)algorithm + hooks[i].offset;

		if (!*slot)
			continue;
		each->hook = hooks[i];
		each->hook.function = *slot;
		each->thunk = (struct thunk){
			.load_r8 = { 0x49, 0xb8 },
			.argument = &each->hook,
			.jump = 0xe9,
			.distance = (long)call_through - (long)(&each->thunk + 1),
		};
		*slot = &each->thunk;
	}
	return 0;
}
