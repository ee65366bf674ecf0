#!/bin/sh
# The guest's first process: runs /job, reports through virtio ports, and powers off.
export PATH=/usr/bin HOME=/root CWNDLAB_GUEST=1 CWNDLAB=/usr/bin/cwndlab RUST_BACKTRACE=0
set -e

busybox mount -t devtmpfs devtmpfs /dev
exec </dev/null >/dev/console 2>&1
busybox mount -t proc proc /proc
busybox mount -t sysfs sysfs /sys
busybox mount -t bpf bpf /sys/fs/bpf
busybox mount -t cgroup2 cgroup2 /sys/fs/cgroup
busybox chmod 1777 /tmp /var/tmp
busybox ln -s /proc/self/fd /dev/fd
busybox ip link set lo up

# As under udev, opening the node loads the driver; other modules load on demand too.
if [ ! -e /dev/net/tun ]; then
    busybox mkdir -p /dev/net
    busybox mknod -m 666 /dev/net/tun c 10 200
fi
[ -d /sys/class/virtio-ports ] || modprobe -a virtio_pci virtio_console

tries=0
until ports=$(echo /dev/vport*p4) && [ -e "$ports" ]; do
    [ $((tries += 1)) -lt 1000 ] || { echo "the virtio ports never appeared"; exit 1; }
    busybox sleep 0.01
done
port=${ports%4}

status=0
/job >"${port}1" 2>"${port}2" || status=$?
/collect >"${port}3"
echo "$status" >"${port}4"
busybox poweroff -f
