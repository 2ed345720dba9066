// Addresses a UDP datagram over IPv4 back to its sender. Swapping leaves both checksums right.
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>

struct __attribute__((packed)) headers {
  struct ethhdr eth;
  struct iphdr ip;
  struct udphdr udp;
};

static inline void turn_round(struct headers *frame) {
  struct headers was = *frame;
  __builtin_memcpy(frame->eth.h_dest, was.eth.h_source, ETH_ALEN);
  __builtin_memcpy(frame->eth.h_source, was.eth.h_dest, ETH_ALEN);
  frame->ip.daddr = was.ip.saddr;
  frame->ip.saddr = was.ip.daddr;
  frame->udp.dest = was.udp.source;
  frame->udp.source = was.udp.dest;
}
