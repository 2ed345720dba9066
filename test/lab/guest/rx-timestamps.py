"""Prints the hardware timestamp, in nanoseconds, of each of three UDP datagrams to port 7777.

tcpdump cannot do this: it asks for TX timestamps too, which gve refuses.
"""
import array
import fcntl
import socket
import struct

SIOCSHWTSTAMP = 0x89B0
HWTSTAMP_FILTER_ALL = 1
SO_TIMESTAMPING = 37
RX_HARDWARE, RAW_HARDWARE = 1 << 2, 1 << 6

udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
config = array.array("i", [0, 0, HWTSTAMP_FILTER_ALL])
fcntl.ioctl(udp, SIOCSHWTSTAMP, struct.pack("16sP16x", b"eth0", config.buffer_info()[0]))
udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, RX_HARDWARE | RAW_HARDWARE)
udp.settimeout(20)
udp.bind(("", 7777))
for _ in range(3):
    _, [(_, _, stamps)], _, _ = udp.recvmsg(100, 100)
    seconds, nanoseconds = struct.unpack("6q", stamps)[4:]
    print(seconds * 10**9 + nanoseconds)
