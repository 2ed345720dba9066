#!/bin/bash
# conform-initramfs.sh FILE: runs inside the lab's root, and packs a Linux guest that boots quickly.
set -euo pipefail
here=$(dirname "$0") out=$1
cd "$(mktemp -d -p /tmp)"
mkdir bin
cp /usr/bin/busybox bin/
gcc -O -static -o bin/udp-echo "$here/conform-echo.c"
xz -dc "$(modinfo -k "$(cat /lab/new/version)" -n gve)" >gve.ko
install -m 755 "$here/conform-init.sh" init
find . | cpio -o -H newc --quiet >"$out"
