/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel as a library. The rig loads it into a process of its own and calls
 * it as it would call any function. src/rig/virtual_kernel/machine/ is the other side.
 *
 * The Rust build reads the first half of this file too, and takes the numbers and
 * the layouts from it: see layout.c.
 */
#ifndef CWNDLAB_RIG_H
#define CWNDLAB_RIG_H

#ifdef __KERNEL__
#include <linux/netdevice.h>
#include "hooks.h"
#else
typedef __UINT8_TYPE__ u8;
typedef __UINT16_TYPE__ u16;
typedef __UINT32_TYPE__ u32;
typedef __UINT64_TYPE__ u64;
#endif

/* Room for an IPv6 header and the longest TCP header. */
#define HEADERS 104

/* A packet without its payload, which is all zeros. */
struct frame {
	u8 bytes[HEADERS];
};

/* The kernel adds items. The rig sets filled back to 0 once it has taken them all. */
struct buffer {
	void *items;
	u64 room;
	u64 filled;
	u64 overflows;
	u64 taken;
};

enum parcel_kind {
	/* A whole IP packet that a program's host has sent. */
	PARCEL_PACKET,
	/* What the programs' supervisor has written to /dev/cwndlab. */
	PARCEL_NOTE,
	/* An offset and a length of 64 bits each, and the path of a file that was mapped as code. */
	PARCEL_CODE,
};

/* What a TCP sender has left after a packet. */
enum supply {
	SUPPLY_MORE,
	SUPPLY_NONE,
	/* Nothing, and its program is waiting for room in the send buffer. */
	SUPPLY_BLOCKED,
};

/* Its bytes follow it, padded to a multiple of 8. */
struct parcel {
	u32 size;
	/* Counts from 1. It is 0 in a packet of the kernel's own, such as a reset. */
	u16 program;
	u8 kind;
	u8 supply;
	/* The sender of TCP data, which is kept for the rig until CALL_RELEASE; or 0. */
	u64 socket;
};

/* The process that was last let run. Another thread of the rig's watches this. */
struct running {
	u64 turns;
	/* The machine's number for it. */
	u64 process;
	u8 name[16];
};

/* The rig's memory that both sides read and write between calls. */
struct shared {
	/* Link time. The rig may move it on by itself, up to just before next_timer. */
	u64 now;
	u64 next_timer;
	/* The frames that the hosts have sent. */
	struct buffer outbox;
	/* The tags of the packets that queues have dropped. */
	struct buffer victims;
	/* These two are for programs. The parcels are counted in bytes. */
	struct buffer parcels;
	struct running *running;
};

enum report_kind {
	/* A callback has returned. */
	REPORT_STATE,
	/* The text has been printed. */
	REPORT_LINE,
	/* The rest are bugs. The text's lines are the place, the callback, and what happened. */
	REPORT_CRASH,
	REPORT_LOOP,
	REPORT_UNDEFINED,
	REPORT_BOUNDS,
	REPORT_FREED,
	REPORT_SLEEP,
	REPORT_WINDOW,
	REPORT_PACING,
};

/* Rates are in bytes a second. */
enum figure {
	FIGURE_WINDOW,
	FIGURE_THRESHOLD,
	FIGURE_IN_FLIGHT,
	FIGURE_PACING_RATE,
	FIGURE_DELIVERY_RATE,
	FIGURE_SRTT_US,
	FIGURE_CA_STATE,
	FIGURES,
};

/* What the kernel has to say in the middle of a call. */
struct report {
	u32 kind;
	/* These, and all after the text, are of the socket whose callback is running; or 0. */
	u16 port;
	u16 peer_port;
	/* All ones before link time has begun. */
	u64 time;
	const char *text;
	u64 text_size;
	const void *private;
	u64 private_size;
	u64 figures[FIGURES];
};

enum call {
	CALL_MESSAGE,
	CALL_RESUME,
	CALL_START,
	CALL_WAIT,
	CALL_DELIVER,
	CALL_SOCKET,
	CALL_SET_OPTION,
	CALL_TCP_OPTION,
	CALL_BIND,
	CALL_CONNECT,
	CALL_LISTEN,
	CALL_ACCEPT,
	CALL_SEND,
	CALL_DISCARD,
	CALL_CLOSE,
	CALL_ENQUEUE,
	CALL_DEQUEUE,
	CALL_POLL,
	CALL_DELIVER_WHOLE,
	CALL_SENDER_OPTION,
	CALL_RELEASE,
	CALL_HIDES_RDRAND,
	CALL_FREEZE,
	CALL_SAVE_PROFILE,
	CALL_WATCH,
	CALL_COUNTS,
	CALL_NAMESPACE,
	CALL_READ,
	CALL_WRITE,
	CALL_LIST,
	CALL_NETLINK,
	CALL_REQUEST,
	CALL_ANSWER,
	CALL_SLEEP,
};

#define CALL_ARGUMENTS 5

/* Set in the result of CALL_DEQUEUE, above the tag, if the packet has an ECN mark. */
#define CONGESTED (1LL << 32)

#ifdef __KERNEL__

/* Returns room for one more item, or NULL if there is none. */
static inline void *buffer_add(struct buffer *buffer, size_t size)
{
	if (buffer->filled == buffer->room) {
		buffer->overflows++;
		return NULL;
	}
	return buffer->items + size * buffer->filled++;
}

struct request {
	enum call call;
	long args[CALL_ARGUMENTS];
	long result;
};

/* switch.c: the two symbols that the rig sees, and the kernel's side of them */
void cwndlab_boot(int argc, char **argv, void (*listener)(const struct report *));
long cwndlab_call(enum call call, const long *args);
void tell_rig(const struct report *report);

/* clock.c */
extern struct shared *shared;
void clock_start(struct shared *rigs);
u64 clock_link_time(void);
void clock_catch_up(void);
void clock_settle(void);
void clock_wait(u64 until);
void clock_wake(void);
void clock_release(void);
void clock_await_turn(void);
void clock_charge(u64 nanos);

/* device.c */
extern struct page *zeros;
struct net_device *device(unsigned long index);
struct sk_buff *packet_of(struct net_device *dev, const struct frame *frame, u32 size);
int device_enlist(struct net_device *dev);
void device_set_up(struct net_device *dev);
void device_prepare(struct net_device *dev, struct sk_buff *skb);
long device_receive(struct sk_buff *skb);

/* parcel.c; parcel_add returns room for the bytes, or NULL if there is none */
void *parcel_add(struct parcel parcel);
long parcel_deliver(struct net_device *dev, const void *bytes, u32 size);

/* programs.c, instructions.c and clock_page.c */
extern bool runs_programs, hides_rdrand;
void program_pays(bool is_fruitless);
void instructions_trap(void);
void clock_page_update(void);

/* socket.c */
long socket_open(struct net_device *dev, int family);
long socket_tcp_option(struct sock *sk, int name, void *value, int room);
long socket_accept(struct socket *listener);
long socket_send(struct socket *sock, size_t bytes, int flags);
long socket_discard(struct socket *sock, size_t most);

/* queue.c */
long queue_enqueue(struct net_device *dev, const struct frame *frame, u32 size, u32 tag,
		   u32 truesize);
long queue_dequeue(struct net_device *dev);

/* random.c */
void random_restart(u64 seed);

/* setup.c */
long setup_namespace(void);
long setup_file(enum call call, struct nsproxy *namespace, const char *path, struct kvec bytes);
long setup_netlink(struct nsproxy *namespace);
long setup_request(struct socket *sock, struct kvec bytes);
long setup_answer(struct socket *sock, struct kvec room);
long setup_sleep(ktime_t until);

/* callbacks.c */
extern struct callback {
	/* NULL while none is running. */
	struct sock *sk;
	const char *name;
	const void *function;
	u64 serial;
	/* The instructions that last stored these, as far as that is known. */
	const void *window_writer, *rate_writer;
} callback;
long callbacks_watch(const char *name);

static inline const void *callback_place(void)
{
	return callback.sk ? callback.function : NULL;
}

/* report.c and memory.c */
void report_state(void);
void report_line(const char *line);
__printf(3, 4) void found_bug(enum report_kind kind, const void *place, const char *format, ...);
const void *report_module_caller(const void *stack);
long report_counts(const char *module, void *room, size_t size);
void memory_report_overrun(const void *place);

/* Begins a function that only the compiler's checks in a module call. */
#define FOR_MODULES(result, name, ...) \
	result name(__VA_ARGS__);      \
	EXPORT_SYMBOL(name);           \
	result name(__VA_ARGS__)
/* An address within the instruction that called this function. */
#define CALLER (__builtin_return_address(0) - 1)

#endif /* __KERNEL__ */
#endif
