#!/boot/busybox sh
# A virtual machine's first process. When it ends, so does the machine.
set -eu
. /boot/settings
export PATH=/usr/sbin:/usr/bin

# BusyBox serves until the host's programs are mounted, and it starts faster than they do.
busybox() { /boot/busybox "$@"; }

busybox mount -t proc proc /proc
busybox mount -t sysfs sys /sys
busybox mount -t cgroup2 cgroup /sys/fs/cgroup
busybox mount -t devtmpfs dev /dev
busybox mkdir /dev/pts /dev/shm
busybox mount -t devpts pts /dev/pts
busybox mount -t tmpfs shm /dev/shm
busybox ln -s /proc/self/fd /dev/fd
busybox mount -t tmpfs -o "mode=700,uid=$uid,gid=$uid" home "$home"
for module in /boot/*.ko; do busybox insmod "$module"; done
while read -r tag folder; do
  busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 "$tag" "$folder"
done </boot/shares

echo "$node" >/proc/sys/kernel/hostname
echo "$forwards" >/proc/sys/net/ipv4/ip_forward
"$ip" -batch /boot/network

PYTHONPATH=/opt/testbed "$python" -SB /boot/quota.py "$node" "$runtime" "$period" "$uid"

# The virtual hardware's clock is off by up to a second, so the controller is asked.
echo "$time_prompt"
read -r now
/usr/bin/date -s "@$now" >/dev/null

# Not `exec`: this shell also reaps the orphans.
"$sshd" -D -e </dev/null
