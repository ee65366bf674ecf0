// SPDX-License-Identifier: GPL-2.0
/*
 * /dev/cwndlab. What a process writes there is a message for the rig. The write
 * returns when the rig says so, and until then the rig's calls run in its place.
 * What another thread writes meanwhile is a parcel. A read returns once link time has begun.
 */
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/swap.h>
#include <net/sock.h>
#include <mem.h>
#include "switch.h"

/* TCP would take a failed allocation in its stride, and the result would be wrong. */
#define FEWEST_FREE_PAGES (SZ_16M / PAGE_SIZE)

char *cwndlab_frozen_memory;

/* There only while the build is counting which code is busy. */
void __gcov_dump(void) __weak __attribute__((visibility("hidden")));

/* Returns the descriptor of the file that holds the memory. No process may run after this. */
static long freeze(void)
{
	unsigned long long offset;

	cwndlab_frozen_memory = __va(0);
	return phys_mapping(0, &offset);
}

static struct kvec bytes(const long *arg)
{
	return (struct kvec){ (void *)arg[0], arg[1] };
}

static long perform(enum call call, const long *arg)
{
	struct socket *sock = (struct socket *)arg[0];

	switch (call) {
	case CALL_START:
		clock_start((struct shared *)arg[0]);
		random_restart(arg[1]);
		cwndlab_inspects = arg[2];
		return 0;
	case CALL_WAIT:
		clock_wait(arg[0]);
		return 0;
	case CALL_DELIVER:
		return device_receive(packet_of(device(arg[0]), (void *)arg[1], arg[2]));
	case CALL_SOCKET:
		return socket_open(device(arg[0]), arg[1]);
	case CALL_SET_OPTION:
		return do_sock_setsockopt(sock, false, arg[1], arg[2],
					  KERNEL_SOCKPTR((void *)arg[3]), arg[4]);
	case CALL_TCP_OPTION:
		return socket_tcp_option(sock->sk, arg[1], (void *)arg[2], arg[3]);
	case CALL_BIND:
		return kernel_bind(sock, (void *)arg[1], arg[2]);
	case CALL_CONNECT:
		return kernel_connect(sock, (void *)arg[1], arg[2], O_NONBLOCK);
	case CALL_LISTEN:
		return kernel_listen(sock, arg[1]);
	case CALL_ACCEPT:
		return socket_accept(sock);
	case CALL_SEND:
		return socket_send(sock, arg[1], arg[2]);
	case CALL_DISCARD:
		return socket_discard(sock, arg[1]);
	case CALL_CLOSE:
		sock_release(sock);
		return 0;
	case CALL_ENQUEUE:
		return queue_enqueue(device(arg[0]), (void *)arg[1], arg[2], arg[3], arg[4]);
	case CALL_DEQUEUE:
		return queue_dequeue(device(arg[0]));
	case CALL_POLL:
		return sock->ops->poll(NULL, sock, NULL);
	case CALL_DELIVER_WHOLE:
		return parcel_deliver(device(arg[0]), (void *)arg[1], arg[2]);
	case CALL_SENDER_OPTION:
		return socket_tcp_option((struct sock *)arg[0], arg[1], (void *)arg[2], arg[3]);
	case CALL_RELEASE:
		sock_put((struct sock *)arg[0]);
		return 0;
	case CALL_HIDES_RDRAND:
		return hides_rdrand;
	case CALL_FREEZE:
		return freeze();
	case CALL_SAVE_PROFILE:
		if (__gcov_dump)
			__gcov_dump();
		return 0;
	case CALL_WATCH:
		return callbacks_watch((char *)arg[0]);
	case CALL_COUNTS:
		return report_counts((char *)arg[0], (void *)arg[1], arg[2]);
	case CALL_NAMESPACE:
		return setup_namespace();
	case CALL_READ:
	case CALL_WRITE:
	case CALL_LIST:
		return setup_file(call, (struct nsproxy *)arg[0], (char *)arg[1], bytes(arg + 2));
	case CALL_NETLINK:
		return setup_netlink((struct nsproxy *)arg[0]);
	case CALL_REQUEST:
		return setup_request(sock, bytes(arg + 1));
	case CALL_ANSWER:
		return setup_answer(sock, bytes(arg + 1));
	case CALL_SLEEP:
		return setup_sleep(arg[0]);
	default:
		return -ENOSYS;
	}
}

static void serve(const char *message, size_t length)
{
	struct request *request;

	while ((request = await_request())->call != CALL_RESUME) {
		if (request->call == CALL_MESSAGE) {
			memcpy((void *)request->args[0], message,
			       min_t(size_t, length, request->args[1]));
			request->result = length;
			continue;
		}
		clock_catch_up();
		request->result = perform(request->call, request->args);
		clock_settle();
		if (nr_free_pages() < FEWEST_FREE_PAGES)
			panic("Out of memory");
	}
	request->result = 0;
	clock_release();
}

static ssize_t rig_write(struct file *file, const char __user *from, size_t length, loff_t *at)
{
	char *message = vmemdup_user(from, length), *room;

	if (IS_ERR(message))
		return PTR_ERR(message);
	if (!shared)
		serve(message, length);
	else if ((room = parcel_add((struct parcel){ .kind = PARCEL_NOTE, .size = length })))
		memcpy(room, message, length);
	kvfree(message);
	return length;
}

static ssize_t rig_read(struct file *file, char __user *to, size_t length, loff_t *at)
{
	clock_await_turn();
	return 0;
}

static const struct file_operations rig_operations = {
	.read = rig_read,
	.write = rig_write,
};

static struct miscdevice rig_device = {
	/* The first that is kept for local use. */
	.minor = 240,
	.name = "cwndlab",
	.fops = &rig_operations,
};
builtin_misc_device(rig_device);
