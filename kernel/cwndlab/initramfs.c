// SPDX-License-Identifier: GPL-2.0
/*
 * Unpacks the guest's files straight from the rig's archive. Linux's own `initrd=`
 * first copies it into the guest's memory, which takes a fifth of a boot.
 */
#include <linux/init.h>
#include <linux/initrd.h>
#include <linux/mman.h>
#include <os.h>

void *mmap(void *address, size_t length, int protection, int flags, int fd, long offset);
int munmap(void *address, size_t length);

static int __init map_archive(char *path)
{
	unsigned long long size;
	int fd = os_open_file(path, of_read(OPENFLAGS()), 0);
	void *archive;

	if (fd < 0 || os_file_size(path, &size))
		panic("Cannot read %s", path);
	archive = mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);
	os_close_file(fd);
	if (archive == (void *)-1)
		panic("Cannot map %s", path);
	initrd_start = (unsigned long)archive;
	initrd_end = initrd_start + size;
	initrd_below_start_ok = 1;
	return 1;
}
__setup("cwndlab.initramfs=", map_archive);

void __init free_initrd_mem(unsigned long start, unsigned long end)
{
	munmap((void *)start, end - start);
}
