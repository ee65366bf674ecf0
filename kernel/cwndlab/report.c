// SPDX-License-Identifier: GPL-2.0
/* Tells the rig of an algorithm's state, of what it prints, and of its bugs. */
#include <linux/kallsyms.h>
#include <linux/module.h>
#include <net/tcp.h>
#include "rig.h"

#define LONGEST_LINE 1024
/* Each is reported once, and any more are not. */
#define MOST_BUGS 32

bool cwndlab_checks, cwndlab_inspects;
EXPORT_SYMBOL(cwndlab_checks);
EXPORT_SYMBOL(cwndlab_inspects);
core_param(cwndlab_checks, cwndlab_checks, bool, 0);

static void describe(struct report *report, struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u64 delivered = (u64)tp->rate_delivered * tp->mss_cache * USEC_PER_SEC;

	/* A program's socket has a mark, and may have any port. */
	if (!sk->sk_mark) {
		report->port = ntohs(inet_sk(sk)->inet_sport);
		report->peer_port = ntohs(sk->sk_dport);
	}
	report->private = inet_csk_ca(sk);
	report->private_size = ICSK_CA_PRIV_SIZE;
	report->figures[FIGURE_WINDOW] = tp->snd_cwnd;
	report->figures[FIGURE_THRESHOLD] = tp->snd_ssthresh;
	report->figures[FIGURE_IN_FLIGHT] = tcp_packets_in_flight(tp);
	report->figures[FIGURE_PACING_RATE] = sk->sk_pacing_rate;
	report->figures[FIGURE_DELIVERY_RATE] =
		tp->rate_interval_us ? delivered / tp->rate_interval_us : 0;
	report->figures[FIGURE_SRTT_US] = tp->srtt_us >> 3;
	report->figures[FIGURE_CA_STATE] = inet_csk(sk)->icsk_ca_state;
}

static void send(enum report_kind kind, const char *text)
{
	struct report report = {
		.kind = kind,
		.time = clock_link_time(),
		.text = text,
		.text_size = strlen(text),
	};

	if (callback.sk)
		describe(&report, callback.sk);
	tell_rig(&report);
}

void report_state(void)
{
	send(REPORT_STATE, "");
}

void report_line(const char *line)
{
	if (cwndlab_inspects)
		send(REPORT_LINE, line);
}

void cwndlab_printed(const char *format, va_list arguments)
{
	static char line[LONGEST_LINE];
	va_list copy;

	/* The kernel's last words are for the console. */
	if (!cwndlab_inspects || oops_in_progress || current->thread.segv_regs)
		return;
	va_copy(copy, arguments);
	vsnprintf(line, sizeof(line), format, copy);
	va_end(copy);
	report_line(printk_skip_headers(line));
}

static bool follows_a_call(const u8 *address)
{
	const u8 direct = 0xe8, indirect = 0xff;

	return address[-5] == direct || address[-2] == indirect || address[-3] == indirect ||
	       address[-6] == indirect;
}

/* The kernel keeps no frame pointers, so this takes the first word that looks right. */
const void *report_module_caller(const void *stack)
{
	unsigned long end = (unsigned long)stack | (THREAD_SIZE - 1), word;

	for (; (unsigned long)stack < end; stack += sizeof(word)) {
		if (copy_from_kernel_nofault(&word, stack, sizeof(word)))
			break;
		if (is_module_text_address(word) && is_module_text_address(word - 6) &&
		    follows_a_call((u8 *)word))
			return (void *)word - 1;
	}
	return NULL;
}

static bool is_new(enum report_kind kind, const void *place)
{
	static struct {
		enum report_kind kind;
		const void *place;
	} known[MOST_BUGS];
	static int count;

	for (int i = 0; i < count; i++)
		if (known[i].kind == kind && known[i].place == place)
			return false;
	if (count == MOST_BUGS)
		return kind == REPORT_CRASH || kind == REPORT_LOOP;
	known[count].kind = kind;
	known[count++].place = place;
	return true;
}

void found_bug(enum report_kind kind, const void *place, const char *format, ...)
{
	static char text[LONGEST_LINE + KSYM_SYMBOL_LEN];
	va_list arguments;

	if (!is_new(kind, place))
		return;
	va_start(arguments, format);
	snprintf(text, sizeof(text), "%pS\n%s\n%pV", place, callback.sk ? callback.name : "",
		 &(struct va_format){ format, &arguments });
	va_end(arguments);
	send(kind, text);
}

/* Has a module that was compiled for coverage write its counters out: see ../module/counts.c. */
long report_counts(const char *module, void *room, size_t size)
{
	char name[KSYM_NAME_LEN];
	long (*write_counts)(void *, size_t);

	snprintf(name, sizeof(name), "%s:cwndlab_write_counts", module);
	write_counts = (void *)kallsyms_lookup_name(name);
	return write_counts ? write_counts(room, size) : -ENOENT;
}
