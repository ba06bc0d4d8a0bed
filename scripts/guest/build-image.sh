#!/bin/sh
# Builds a Debian 12 guest: root.ext4, vmlinuz and initrd.img. It has no Node and no compiler.
# usage: build-image.sh FOLDER      Needs root. DEBIAN_MIRROR names another mirror.
set -eu
umask 022
if [ $$ != 1 ]; then
  [ "$(id -u)" = 0 ] || { echo "prefetchd: building the guest's image needs root, for debootstrap" >&2; exit 1; }
  # Whatever debootstrap mounts or starts ends with these namespaces.
  exec unshare --mount --pid --fork --kill-child --mount-proc sh "$0" "$@"
fi
folder=$1
root=$folder/tree
mkdir -p "$root"
mount -t tmpfs -o mode=755 none "$root"

system=systemd,systemd-sysv,udev,dbus,dbus-user-session,libpam-systemd,kmod,procps,libstdc++6,linux-image-cloud-amd64
for_scenarios=nfs-kernel-server,socat,util-linux-extra
debootstrap --arch=amd64 --variant=minbase --include="$system,$for_scenarios" bookworm "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}

echo guest >"$root/etc/hostname"
echo '127.0.0.1 localhost guest' >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
# Under emulation each unit adds seconds to a boot, and a timer would read files in the middle of a scenario.
systemctl --root="$root" disable nfs-server.service nfs-client.target nfs-blkmap.service rpcbind.service rpcbind.socket
systemctl --root="$root" mask timers.target getty.target e2scrub_reap.service
rm -f "$root"/var/cache/apt/archives/*.deb "$root"/var/lib/apt/lists/*_*

cp "$root"/boot/vmlinuz-* "$folder/vmlinuz"
cp "$root"/boot/initrd.img-* "$folder/initrd.img"
mke2fs -q -t ext4 -d "$root" "$folder/root.partial" 3G
umount --recursive "$root"
rmdir "$root"
mv "$folder/root.partial" "$folder/root.ext4"
