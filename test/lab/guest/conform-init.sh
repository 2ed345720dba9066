#!/bin/busybox sh
# The only process at first of the Linux guest that `gvnic conform` boots.
export PATH=/bin
/bin/busybox --install -s /bin
mkdir -p /dev
mount -t devtmpfs devtmpfs /dev
udp-echo &
insmod /gve.ko
ip link set eth0 mtu 8896 up
ip address add 10.0.0.2/24 dev eth0
# Linux notices a silent reset by a TX timeout, so it must keep sending when nothing arrives. The
# neighbour is fixed because Linux would otherwise stop sending once ARP had failed.
arp -s 10.0.0.1 42:01:0a:00:00:01
while true; do ping -q -i 0.1 -s 8000 10.0.0.1; done
