/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel as a library. The rig loads it into a process of its own and calls
 * it as it would call any function. src/guest/machine/ is the other side.
 */
#ifndef CWNDLAB_RIG_H
#define CWNDLAB_RIG_H

#include <linux/netdevice.h>
#include "hooks.h"

/* Room for an IPv6 header and the longest TCP header. */
#define HEADERS 104

/* A packet without its payload, which is all zeros. */
struct frame {
	u8 bytes[HEADERS];
};

/* The kernel adds items. The rig sets filled back to 0 once it has taken them all. */
struct tray {
	void *items;
	u64 room;
	u64 filled;
	u64 overflows;
	u64 taken;
};

/* The rig's memory that both sides read and write between calls. */
struct board {
	/* Link time. The rig may move it on by itself, up to just before next_timer. */
	u64 now;
	u64 next_timer;
	/* The frames that the hosts have sent. */
	struct tray outbox;
	/* The tags of the packets that queues have dropped. */
	struct tray victims;
};

/* Returns a copy of the item, or NULL if there is no room. */
static inline void *tray_add(struct tray *tray, const void *item, size_t size)
{
	if (tray->filled == tray->room) {
		tray->overflows++;
		return NULL;
	}
	return memcpy(tray->items + size * tray->filled++, item, size);
}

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
};

struct request {
	enum call call;
	long args[5];
	long result;
};

/* switch.c: the two symbols that the rig sees, and the kernel's side of them */
void cwndlab_boot(int argc, char **argv);
long cwndlab_call(enum call call, const long *args);
struct request *await_request(void);

/* clock.c */
extern struct board *board;
void clock_start(struct board *rigs);
void clock_catch_up(void);
void clock_settle(void);
void clock_wait(u64 until);
void clock_wake(void);
void clock_release(void);

/* device.c */
extern struct page *zeros;
struct net_device *device(unsigned long index);
struct sk_buff *packet_of(struct net_device *dev, const struct frame *frame, u32 size);
long device_deliver(struct net_device *dev, const struct frame *frame, u32 size);

/* socket.c */
long socket_open(struct net_device *dev, int family);
long socket_tcp_option(struct socket *sock, int name, void *value, int room);
long socket_accept(struct socket *listener);
long socket_send(struct socket *sock, size_t bytes, int flags);
long socket_discard(struct socket *sock);

/* queue.c */
long queue_enqueue(struct net_device *dev, const struct frame *frame, u32 size, u32 tag);
long queue_dequeue(struct net_device *dev);

/* random.c */
void random_restart(void);

#endif
