#!/bin/bash
# arm64.sh FOLDER KOFFI_VERSION: builds an x86-64 root that runs QEMU, and in its guest/ an arm64
# root that guests boot from. Packages are only unpacked, so no arm64 program has to run here.
set -euo pipefail
root=$(realpath -m "$1")
koffi=$2
guest=$root/guest

# unpack FOLDER PACKAGES [OPTION…]
unpack() {
  mmdebstrap --variant=extract --include="base-files,$2" "${@:3}" trixie "$1"
  rm -rf "$1"/usr/share/{doc,locale,man}
}

# QEMU's vfio-user client is in backports. kmod needs liblzma for xz, but does not depend on it.
unpack "$root" qemu-system-arm/trixie-backports,kmod,liblzma5,busybox-static \
  --aptopt='APT::Default-Release "trixie-backports"' \
  --setup-hook='sed -n "1s/ trixie / trixie-backports /p" "$1/etc/apt/sources.list" \
    >"$1/etc/apt/sources.list.d/backports.list"'
tools=bash,dash,coreutils,grep,util-linux,mount,kmod,liblzma5,iproute2,iputils-ping,pciutils
unpack "$guest" "$tools,busybox-static,nodejs,linux-image-arm64,linux-image-arm64-16k" \
  --architectures=arm64

# Node looks in every folder above the checkout, so koffi finds its binary here.
binary=$guest/node_modules/@koromix/koffi-linux-arm64
mkdir -p "$binary"
cd "$root/tmp"
tar -xf "$(npm pack --silent "@koromix/koffi-linux-arm64@$koffi")" --strip-components=1 -C "$binary"

# prepare NAME FLAVOUR: a kernel, and just enough to mount its root over 9p.
prepare() {
  local out=$root/lab/$1 initramfs=$root/tmp/$1 version
  version=$(basename "$guest"/usr/lib/modules/*-"$2")
  mkdir -p "$out" "$initramfs/"{bin,modules}
  mv "$guest/boot/vmlinuz-$version" "$out/vmlinuz"
  chroot "$root" depmod -b /guest "$version"
  cp "$guest/usr/bin/busybox" "$initramfs/bin/"
  chroot "$root" modprobe -d /guest -S "$version" -a --show-depends \
    virtio-iommu virtio_mmio 9pnet_virtio 9p |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | cat -n |
    while read -r order module; do
      chroot "$root" busybox xzcat "$module" >"$initramfs/modules/$(printf %02d "$order").ko"
    done
  cat >"$initramfs/init" <<'INIT'
#!/bin/busybox sh
export PATH=/bin
/bin/busybox --install -s /bin
for module in /modules/*.ko; do insmod "$module"; done
mkdir -p /root
share() { mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,ro,cache=loose "$1" "$2"; }
share root /root
mount -t tmpfs tmpfs /root/run
mkdir /root/run/gvnic
share gvnic /root/run/gvnic
exec switch_root /root /bin/bash /run/gvnic/test/lab/guest/init.sh
INIT
  chmod +x "$initramfs/init"
  (cd "$initramfs" && find . | "$root/usr/bin/busybox" cpio -o -H newc) >"$out/initramfs"
}
prepare 4k arm64
prepare 16k arm64-16k

# Where the lab mounts the checkout.
mkdir -p "$root/mnt"
rm -rf "$root"/tmp/*
