// SPDX-License-Identifier: GPL-2.0
/*
 * What the Rust side must know of rig.h. This is no part of the kernel: build.rs
 * compiles it to assembly, and turns each line that starts with `->` into a constant.
 */
#include "rig.h"

#define VALUE(name, value) asm volatile("\n.ascii \"->" #name " %c0\"" : : "i"(value))
#define SAME(name) asm volatile("\n.ascii \"->" #name " %c0\"" : : "i"(name))
#define FIELD(name, type, field)                                                 \
	VALUE(name##_AT, __builtin_offsetof(struct type, field));                \
	VALUE(name##_SIZE, sizeof(((struct type *)0)->field))

void layout(void)
{
	SAME(CALL_MESSAGE);
	SAME(CALL_RESUME);
	SAME(CALL_START);
	SAME(CALL_WAIT);
	SAME(CALL_DELIVER);
	SAME(CALL_SOCKET);
	SAME(CALL_SET_OPTION);
	SAME(CALL_TCP_OPTION);
	SAME(CALL_BIND);
	SAME(CALL_CONNECT);
	SAME(CALL_LISTEN);
	SAME(CALL_ACCEPT);
	SAME(CALL_SEND);
	SAME(CALL_DISCARD);
	SAME(CALL_CLOSE);
	SAME(CALL_ENQUEUE);
	SAME(CALL_DEQUEUE);
	SAME(CALL_POLL);
	SAME(CALL_DELIVER_WHOLE);
	SAME(CALL_SENDER_OPTION);
	SAME(CALL_RELEASE);
	SAME(CALL_HIDES_RDRAND);
	SAME(CALL_FREEZE);
	SAME(CALL_SAVE_PROFILE);
	SAME(CALL_WATCH);
	SAME(CALL_COUNTS);
	SAME(CALL_NAMESPACE);
	SAME(CALL_READ);
	SAME(CALL_WRITE);
	SAME(CALL_LIST);
	SAME(CALL_NETLINK);
	SAME(CALL_REQUEST);
	SAME(CALL_ANSWER);
	SAME(CALL_SLEEP);
	SAME(REPORT_STATE);
	SAME(REPORT_LINE);
	SAME(REPORT_LOOP);
	SAME(REPORT_UNDEFINED);
	SAME(REPORT_BOUNDS);
	SAME(REPORT_FREED);
	SAME(REPORT_SLEEP);
	SAME(REPORT_WINDOW);
	SAME(REPORT_PACING);
	SAME(FIGURE_WINDOW);
	SAME(FIGURE_THRESHOLD);
	SAME(FIGURE_IN_FLIGHT);
	SAME(FIGURE_PACING_RATE);
	SAME(FIGURE_DELIVERY_RATE);
	SAME(FIGURE_SRTT_US);
	SAME(FIGURE_CA_STATE);
	SAME(FIGURES);
	SAME(PARCEL_PACKET);
	SAME(PARCEL_NOTE);
	SAME(SUPPLY_NONE);
	SAME(SUPPLY_BLOCKED);
	SAME(CALL_ARGUMENTS);
	SAME(CONGESTED);

	VALUE(FRAME_SIZE, sizeof(struct frame));
	VALUE(BUFFER_SIZE, sizeof(struct buffer));
	FIELD(BUFFER_ITEMS, buffer, items);
	FIELD(BUFFER_ROOM, buffer, room);
	FIELD(BUFFER_FILLED, buffer, filled);
	FIELD(BUFFER_OVERFLOWS, buffer, overflows);
	FIELD(BUFFER_TAKEN, buffer, taken);
	VALUE(SHARED_SIZE, sizeof(struct shared));
	FIELD(SHARED_NOW, shared, now);
	FIELD(SHARED_NEXT_TIMER, shared, next_timer);
	FIELD(SHARED_OUTBOX, shared, outbox);
	FIELD(SHARED_VICTIMS, shared, victims);
	FIELD(SHARED_PARCELS, shared, parcels);
	FIELD(SHARED_RUNNING, shared, running);
	VALUE(PARCEL_HEADER_SIZE, sizeof(struct parcel));
	FIELD(PARCEL_SIZE, parcel, size);
	FIELD(PARCEL_PROGRAM, parcel, program);
	FIELD(PARCEL_KIND, parcel, kind);
	FIELD(PARCEL_SUPPLY, parcel, supply);
	FIELD(PARCEL_SOCKET, parcel, socket);
	VALUE(REPORT_SIZE, sizeof(struct report));
	FIELD(REPORT_KIND, report, kind);
	FIELD(REPORT_PORT, report, port);
	FIELD(REPORT_PEER, report, peer_port);
	FIELD(REPORT_TIME, report, time);
	FIELD(REPORT_TEXT, report, text);
	FIELD(REPORT_TEXT_LENGTH, report, text_size);
	FIELD(REPORT_PRIVATE, report, private);
	FIELD(REPORT_PRIVATE_LENGTH, report, private_size);
	FIELD(REPORT_FIGURES, report, figures);
	VALUE(RUNNING_SIZE, sizeof(struct running));
	FIELD(RUNNING_TURNS, running, turns);
	FIELD(RUNNING_PROCESS, running, process);
	FIELD(RUNNING_NAME, running, name);
}
