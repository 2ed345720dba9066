#!/bin/bash
# Builds the lab in the folder given: a Debian 13 root that runs QEMU, and that guests boot from.
set -euo pipefail
root=$1
here=$(dirname "$(realpath "$0")")

mmdebstrap --variant=apt \
  --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  --dpkgopt=force-unsafe-io trixie "$root"
cp -r "$here"/{inside.sh,selftests.sh,slow-clock.c,xdp.sh,xdp} "$root/tmp/"
unshare --mount bash -euc '
  mount --rbind /dev "$0/dev"
  mount -t proc proc "$0/proc"
  chroot "$0" bash /tmp/inside.sh' "$root"
