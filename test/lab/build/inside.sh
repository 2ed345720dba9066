#!/bin/bash
# Runs inside the new root: installs QEMU and the guests' tools, and prepares each kernel.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive LC_ALL=C

# QEMU's vfio-user client and the new kernel are in backports. The old kernel is Debian 12's.
read -r _ mirror _ </etc/apt/sources.list
printf 'deb %s %s main\n' "$mirror" trixie-backports "$mirror" bookworm >>/etc/apt/sources.list
apt-get update
install() { apt-get install -y --no-install-recommends "$@"; }
install busybox-static kmod mount iproute2 ethtool iputils-ping pciutils procps socat python3 nodejs \
  dpdk dpdk-dev cpio xz-utils zstd make binutils \
  bpftool clang gcc iperf3 libbpf-dev libc6-dev libxdp-dev python3-jsonschema python3-yaml
install -t trixie-backports qemu-system-x86

depends() { apt-cache show "$1" | sed -n 's/^Depends: //p' | head -n 1 | grep -oE "$2[^ ,]*" || true; }

# unpack NAME SUITE: the suite's generic kernel, unpacked but not installed, and its initramfs.
unpack() {
  local out=/lab/$1 image version
  image=$(depends "linux-image-amd64/$2" linux-image-)
  version=${image#linux-image-}
  mkdir -p "$out" "/tmp/$1/initramfs/"{bin,modules}
  cd "/tmp/$1"
  apt-get download "$image" $(depends "$image" 'linux-(base|binary|modules)-')
  for package in *.deb; do dpkg-deb -x "$package" files; done
  mkdir -p /usr/lib/modules
  cp -a "$(find files -type d -path "*lib/modules/$version")" /usr/lib/modules/
  cp "$(find files -type f -name 'vmlinuz*' | head -n 1)" "$out/vmlinuz"
  echo "$version" >"$out/version"
  depmod "$version"

  # Just enough to mount this root over 9p, and run the script that the lab shares.
  cp /usr/bin/busybox initramfs/bin/
  modprobe -S "$version" -a --show-depends virtio_pci 9pnet_virtio 9p |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | cat -n |
    while read -r order module; do
      xz -dcf "$module" >"initramfs/modules/$(printf %02d "$order").ko"
    done
  cat >initramfs/init <<'INIT'
#!/bin/busybox sh
export PATH=/bin
/bin/busybox --install -s /bin
for module in /modules/*.ko; do insmod "$module"; done
mkdir -p /root
share() { mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"; }
share root /root ro,cache=loose
mount -t tmpfs tmpfs /root/run
mkdir /root/run/gvnic
share gvnic /root/run/gvnic ro,cache=loose
exec switch_root /root /bin/bash /run/gvnic/test/lab/guest/init.sh
INIT
  chmod +x initramfs/init
  (cd initramfs && find . | cpio -o -H newc --quiet) >"$out/initramfs"
}
unpack new trixie-backports
unpack old bookworm

# The parts of the new kernel's source that are built below. Not the newest source: Debian
# publishes that before the signed image that goes with it.
version=$(cat /lab/new/version)
source=linux-source-$(grep -oE '^[0-9]+\.[0-9]+' /lab/new/version)
# The selftests include userspace headers that are newer than Debian 13's.
install -t trixie-backports "linux-headers-$version" linux-libc-dev
cd /tmp
apt-get download "$source=$(dpkg-query -W -f '${Version}' "linux-headers-$version")"
mkdir /lab/linux
dpkg-deb --fsys-tarfile "$source"_*.deb | tar -xO --wildcards "*/$source.tar.xz" |
  xz -dT0 | tar -x -C /lab/linux --strip-components=1 \
  "$source"/{drivers/vfio,Documentation/netlink,include/uapi,tools/{include,net/ynl,scripts}} \
  "$source"/tools/testing/selftests/{kselftest.h,net/lib,drivers/net}

# Debian builds VFIO without its no-IOMMU mode, so build those modules again with it.
mv /lab/linux/drivers/vfio .
make -j"$(nproc)" -C "/usr/src/linux-headers-$version" M=/tmp/vfio modules \
  KCFLAGS=-DCONFIG_VFIO_NOIOMMU=1 CONFIG_DEBUG_INFO_BTF_MODULES=
mkdir /lab/new/noiommu
find vfio -name 'vfio*.ko' -exec cp {} /lab/new/noiommu/ \;
strip --strip-debug /lab/new/noiommu/*.ko

bash /tmp/selftests.sh
bash /tmp/xdp.sh

apt-get clean
rm -rf /tmp/*
