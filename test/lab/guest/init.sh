#!/bin/bash
# The guest's only process at first. It runs each command that the lab sends on the serial port
# that the kernel's command line names, and answers with its exit status and output.
export PATH=/usr/sbin:/usr/bin HOME=/tmp LC_ALL=C
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /tmp
ln -s /proc/self/fd /dev/fd
ip link set lo up
cd /tmp

stty -F "$LAB_PORT" raw -echo
exec 3<>"$LAB_PORT"
echo "0 " >&3
while read -r command <&3; do
  bash -eo pipefail -c "$(base64 -d <<<"$command")" </dev/null >/tmp/.output 2>&1 3>&-
  echo "$? $(base64 -w0 /tmp/.output)" >&3
  rm /tmp/.output
done
