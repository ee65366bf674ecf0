// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Reports windows, loss events and closed connections for `cwndlab watch`.
 *
 * It sits on the kernel's tracepoints rather than in the algorithms. So it sees
 * any algorithm, and while nobody watches there is nothing to run.
 */
#include "bic.h"
#include "totals.h"

struct sk_buff {
	struct sock *sk;
} RELOCATED;

struct bpf_iter_meta {
	struct seq_file *seq;
} RELOCATED;

struct bpf_iter__tcp {
	struct bpf_iter_meta *meta;
	struct sock_common *sk_common;
} RELOCATED;

/* src/loader/watch/record.rs has these two, and reads the three structs in this order. */
enum kind { SAMPLE, CUT, CLOSE };
enum limit { NETWORK, APPLICATION, SEND_BUFFER, RECEIVE_WINDOW, LIMITS };

struct header {
	__u64 time_ns;
	struct addresses addresses;
	__u32 algorithm[4];
	__u32 netns;
	__be16 local_port;
	__be16 remote_port;
	__u32 srtt_us;
	__u32 kind;
};

struct window_record {
	struct header header;
	fixed w_max;
	/* Since the previous sample, if there was one. */
	__u64 bytes_acked;
	__u64 elapsed_ns;
	__u32 cwnd;
	__u32 ssthresh;
	__u32 retransmits;
	__u8 state;
	__u8 is_bic;
	__u8 regime;
	__u8 limit;
};

struct close_record {
	struct header header;
	struct usage usage;
	__u64 goodput_bps;
	/* The kernel's latest sample of the delivery rate. */
	__u64 rate_bytes;
	__u32 rate_interval_us;
	__u32 min_rtt_us;
	__u8 is_drawn;
};

/* Between two samples of one connection. */
PARAMETER __u64 interval_ns = 0;
/* Whether connections are added up in place of all records. */
PARAMETER bool adds_up = false;

/* Records for which there was no room. */
__u64 missed = 0;

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
} records SEC(".maps");

/* What this watch alone remembers of a connection. */
struct history {
	/* As of the latest ACK. */
	__u64 seen_ns;
	__u64 limited_ns[LIMITS];
	/* As of the latest sample. */
	__u64 sampled_ns;
	__u64 sampled_limited_ns[LIMITS];
	__u64 bytes_acked;
	__u32 timeouts;
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct history);
} histories SEC(".maps");

#define KERNEL_COUNTS_TIMEOUTS bpf_core_field_exists(more(tcp_sock, NULL)->total_rto)

static __always_inline void miss(void)
{
	__sync_fetch_and_add(&missed, 1);
}

/* `header` begins a record of `size` bytes, whose other fields are filled in. */
static __always_inline void submit(struct header *header, __u32 size, enum kind kind,
				   const struct sock *sk)
{
	header->time_ns = bpf_ktime_get_ns();
	read_addresses(&header->addresses, sk);
	read_algorithm(header->algorithm, sk);
	header->netns = netns_of(sk);
	header->local_port = local_port(sk);
	header->remote_port = sk->__sk_common.skc_dport;
	header->srtt_us = TCP_FIELD(sk, srtt_us) >> 3;
	header->kind = kind;
	/* The reader comes by on a timer, which is cheaper than waking it. */
	if (bpf_ringbuf_output(&records, header, size, BPF_RB_NO_WAKEUP))
		miss();
}

static __always_inline void submit_window(struct window_record *record, enum kind kind,
					  const struct sock *sk)
{
	struct bic bic;

	record->ssthresh = TCP_FIELD(sk, snd_ssthresh);
	record->retransmits = TCP_FIELD(sk, total_retrans);
	bpf_probe_read_kernel(&bic, sizeof(bic), private_state(sk, struct bic));
	if (bic.signature == BIC_SIGNATURE) {
		record->is_bic = true;
		record->w_max = bic.w_max;
		record->regime = bic.regime;
	}
	submit(&record->header, sizeof(*record), kind, sk);
}

static __always_inline enum limit limit_now(const struct sock *sk)
{
	if (BPF_CORE_READ_BITFIELD_PROBED(more(tcp_sock, sk), chrono_type) == TCP_CHRONO_RWND_LIMITED)
		return RECEIVE_WINDOW;
	if (TCP_FIELD(sk, write_seq) != BPF_CORE_READ(more(tcp_sock, sk), snd_nxt) ||
	    TCP_FIELD(sk, lost_out) || TCP_FIELD(sk, retrans_out))
		return NETWORK;
	/* It has sent all that it was given. */
	if (BPF_CORE_READ(more(sock, sk), sk_socket, flags) >> SOCK_NOSPACE & 1)
		return SEND_BUFFER;
	return APPLICATION;
}

/* An ACK finds a sender as it has been waiting since the one before. */
static __always_inline void count_wait(struct history *history, enum limit limit, __u64 now)
{
	for (int i = 0; i < LIMITS; i++)
		if (i == limit && history->seen_ns)
			history->limited_ns[i] += now - history->seen_ns;
	history->seen_ns = now;
}

/* What has taken the most time since the previous call, or else `limit`. */
static __always_inline enum limit take_main_limit(struct history *history, enum limit limit)
{
	__u64 longest = 0;

	for (int i = 0; i < LIMITS; i++) {
		__u64 time_ns = history->limited_ns[i] - history->sampled_limited_ns[i];

		history->sampled_limited_ns[i] = history->limited_ns[i];
		if (time_ns > longest) {
			longest = time_ns;
			limit = i;
		}
	}
	return limit;
}

static __always_inline int sample(struct sock *sk)
{
	struct history *history = bpf_sk_storage_get(&histories, sk, NULL, 0);
	struct window_record record;
	__u64 now, bytes_acked;
	enum limit limit;

	if (!history && !is_watched(sk))
		return 0;
	/* Only now, so that the sockets that are filtered out pay for no storage. */
	history = history ?: bpf_sk_storage_get(&histories, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	if (!history) {
		miss();
		return 0;
	}
	now = bpf_ktime_get_ns();
	limit = limit_now(sk);
	count_wait(history, limit, now);
	if (history->sampled_ns && now - history->sampled_ns < interval_ns)
		return 0;
	/* Its application may have changed its algorithm. */
	if (is_set(only_algorithm) && !has_algorithm(sk))
		return 0;

	bytes_acked = BPF_CORE_READ(more(tcp_sock, sk), bytes_acked);
	__builtin_memset(&record, 0, sizeof(record));
	if (history->sampled_ns) {
		record.bytes_acked = bytes_acked - history->bytes_acked;
		record.elapsed_ns = now - history->sampled_ns;
	}
	history->sampled_ns = now;
	history->bytes_acked = bytes_acked;
	record.limit = take_main_limit(history, limit);
	record.cwnd = TCP_FIELD(sk, snd_cwnd);
	record.state = BPF_CORE_READ_BITFIELD_PROBED(inet_csk(sk), icsk_ca_state);
	submit_window(&record, SAMPLE, sk);
	return 0;
}

/* Runs for each segment that an established connection receives. */
SEC("tp_btf/tcp_probe")
int BPF_PROG(cwndlab_sample, struct sock *sk)
{
	const struct tcp_sock *tp = bpf_skc_to_tcp_sock(sk);

	return tp && tp->data_segs_out ? sample(sk) : 0;
}

/* No tracepoint sees what a half-closed connection receives, so go by what it sends. */
SEC("tp_btf/net_dev_queue")
int BPF_PROG(cwndlab_closing, struct sk_buff *skb)
{
	struct sock *sk = skb->sk;
	__u8 state;

	if (!sk)
		return 0;
	state = sk->__sk_common.skc_state;
	if (state == TCP_ESTABLISHED || !is_open(state) || sk->sk_protocol != IPPROTO_TCP)
		return 0;
	/* With nothing but a FIN to deliver, the window is of no interest. */
	if (TCP_FIELD(sk, write_seq) - TCP_FIELD(sk, snd_una) <= has_fin(state))
		return 0;
	return sample(sk);
}

/* By now the algorithm has chosen its new threshold. */
SEC("tp_btf/tcp_cong_state_set")
int BPF_PROG(cwndlab_cut, struct sock *sk, __u8 new_state)
{
	struct window_record record;
	struct history *history;
	struct tcp_sock *tp;

	if (new_state < TCP_CA_CWR)
		return 0;
	tp = bpf_skc_to_tcp_sock(sk);
	if (!tp || (new_state == TCP_CA_Loss && !is_timeout((struct sock *)tp, new_state)))
		return 0;
	if (!is_watched(sk))
		return 0;
	if (new_state == TCP_CA_Loss && !KERNEL_COUNTS_TIMEOUTS) {
		history = bpf_sk_storage_get(&histories, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
		if (history)
			history->timeouts++;
	}
	if (adds_up)
		return 0;
	__builtin_memset(&record, 0, sizeof(record));
	record.cwnd = tp->prior_cwnd;
	record.state = new_state;
	submit_window(&record, CUT, sk);
	return 0;
}

static __always_inline __u32 timeouts_of(struct tcp_sock *tp)
{
	const struct history *history;

	if (KERNEL_COUNTS_TIMEOUTS)
		return more(tcp_sock, tp)->total_rto;
	history = bpf_sk_storage_get(&histories, tp, NULL, 0);
	return history ? history->timeouts : 0;
}

/*
 * The kernel blames the network while anything is in flight, and overlooks a send buffer that
 * fills just after a packet has left. The ACKs have shown how long each of these really took.
 */
static __always_inline void correct_waits(struct usage *usage, const struct history *history)
{
	__u64 blocked_us = history->limited_ns[SEND_BUFFER] / 1000;
	__u64 dry_us = history->limited_ns[APPLICATION] / 1000;
	__u64 idle_us = excess(usage->duration_us, sending_us(usage));
	__u64 overlooked_us = min(excess(blocked_us, usage->send_buffer_us), usage->network_us);

	usage->send_buffer_us += overlooked_us;
	usage->network_us -= overlooked_us;
	if (usage->duration_us)
		usage->network_us = excess(usage->network_us, excess(dry_us, idle_us));
}

static __always_inline void report_close(struct tcp_sock *tp, int state)
{
	const struct note *note = find_note(tp);
	const struct history *history;
	struct close_record record;

	__builtin_memset(&record, 0, sizeof(record));
	measure(&record.usage, tp, state, note);
	record.usage.timeouts = timeouts_of(tp);
	if (adds_up) {
		if (!add_up(tp, note, &record.usage))
			miss();
		return;
	}
	record.goodput_bps = goodput_bps(&record.usage);
	history = bpf_sk_storage_get(&histories, tp, NULL, 0);
	if (history)
		correct_waits(&record.usage, history);
	record.rate_bytes = (__u64)more(tcp_sock, tp)->rate_delivered * tp->mss_cache;
	record.rate_interval_us = more(tcp_sock, tp)->rate_interval_us;
	record.min_rtt_us = more(tcp_sock, tp)->rtt_min.s[0].v;
	record.is_drawn = is_drawn(note, tp);
	submit(&record.header, sizeof(record), CLOSE, (struct sock *)tp);
}

/* A socket reaches TCP_CLOSE once its last byte is acknowledged, which can be long after close(2). */
SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(cwndlab_state, struct sock *sk, int old_state, int new_state)
{
	bool opens = is_open(new_state) && !is_open(old_state);
	bool closes = new_state == TCP_CLOSE && is_open(old_state);
	struct tcp_sock *tp;

	if (!opens && !closes)
		return 0;
	tp = bpf_skc_to_tcp_sock(sk);
	if (!tp || !is_watched(sk))
		return 0;
	if (closes)
		report_close(tp, old_state);
	else
		note_opening(find_note(tp) ?: new_note(tp, bpf_get_socket_cookie(tp)), tp);
	return 0;
}

/* Writes the group of each open connection in the reader's namespace. */
SEC("iter/tcp")
int cwndlab_open(struct bpf_iter__tcp *step)
{
	struct sock_common *common = step->sk_common;
	struct tcp_sock *tp = common ? bpf_skc_to_tcp_sock(common) : NULL;
	struct group group;

	if (!tp || !is_open(common->skc_state) || !is_watched((struct sock *)tp))
		return 0;
	classify(&group, tp, find_note(tp));
	bpf_seq_write(step->meta->seq, &group, sizeof(group));
	return 0;
}
