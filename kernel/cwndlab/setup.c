// SPDX-License-Identifier: GPL-2.0
/*
 * Lets the rig set its hosts up from outside: namespaces, their files in /proc, and
 * netlink. A copy of a guest has no process left that could make the system calls.
 */
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/netlink.h>
#include <linux/nsproxy.h>
#include <linux/seq_file.h>
#include <linux/syscalls.h>
#include <linux/uio.h>
#include <net/sock.h>
#include "rig.h"

/* NULL is the first namespace. */
static void enter(struct nsproxy *namespace)
{
	namespace = namespace ?: &init_nsproxy;
	get_nsproxy(namespace);
	switch_task_namespaces(current, namespace);
}

/* It lasts as long as the guest. */
long setup_namespace(void)
{
	long error = ksys_unshare(CLONE_NEWNET);
	struct nsproxy *made = current->nsproxy;

	if (error)
		return error;
	get_nsproxy(made);
	enter(NULL);
	return (long)made;
}

static long read_file(struct file *file, struct kvec *room)
{
	struct iov_iter rest;
	struct kiocb request;
	long got;

	init_sync_kiocb(&request, file);
	iov_iter_kvec(&rest, ITER_DEST, room, 1, room->iov_len);
	/* The counters' files offer only a read into a process. */
	do
		got = (file->f_op->read_iter ?: seq_read_iter)(&request, &rest);
	while (got > 0 && iov_iter_count(&rest));
	return got < 0 ? got : room->iov_len - iov_iter_count(&rest);
}

struct listing {
	struct dir_context context;
	struct kvec *room;
	size_t used;
};

static bool add_name(struct dir_context *context, const char *name, int length, loff_t at,
		       u64 inode, unsigned int type)
{
	struct listing *listing = container_of(context, struct listing, context);

	if (type == DT_REG)
		listing->used += scnprintf(listing->room->iov_base + listing->used,
					   listing->room->iov_len - listing->used, "%.*s\n", length, name);
	return true;
}

static long list_folder(struct file *folder, struct kvec *room)
{
	struct listing listing = { .context.actor = add_name, .room = room };

	return iterate_dir(folder, &listing.context) ?: listing.used;
}

static long use_file(enum call call, struct file *file, struct kvec *bytes)
{
	loff_t start = 0;

	if (call == CALL_LIST)
		return list_folder(file, bytes);
	if (S_ISDIR(file_inode(file)->i_mode))
		return -EISDIR;
	if (call == CALL_READ)
		return read_file(file, bytes);
	return kernel_write(file, bytes->iov_base, bytes->iov_len, &start);
}

long setup_file(enum call call, struct nsproxy *namespace, const char *path, struct kvec bytes)
{
	struct file *file;
	long result;

	enter(namespace);
	file = filp_open(path, call == CALL_WRITE ? O_WRONLY : O_RDONLY, 0);
	result = IS_ERR(file) ? PTR_ERR(file) : use_file(call, file, &bytes);
	if (!IS_ERR(file))
		filp_close(file, NULL);
	enter(NULL);
	return result;
}

long setup_netlink(struct nsproxy *namespace)
{
	struct net *net = (namespace ?: &init_nsproxy)->net_ns;
	struct socket *sock;

	return __sock_create(net, AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, &sock, 0) ?:
	       (long)sock;
}

long setup_request(struct socket *sock, struct kvec bytes)
{
	/* Without an address, netlink would ask for the rights of the socket's file, and it has none. */
	struct sockaddr_nl kernel = { .nl_family = AF_NETLINK };
	struct msghdr message = { .msg_name = &kernel, .msg_namelen = sizeof(kernel) };

	return kernel_sendmsg(sock, &message, &bytes, 1, bytes.iov_len);
}

/* Netlink has answered by the time that a request returns. */
long setup_answer(struct socket *sock, struct kvec room)
{
	return kernel_recvmsg(sock, &(struct msghdr){}, &room, 1, room.iov_len, MSG_DONTWAIT);
}

/* Returns the uptime, which is then at least the one given. */
long setup_sleep(ktime_t until)
{
	if (until > ktime_get()) {
		set_current_state(TASK_UNINTERRUPTIBLE);
		schedule_hrtimeout(&until, HRTIMER_MODE_ABS);
	}
	return ktime_get();
}
