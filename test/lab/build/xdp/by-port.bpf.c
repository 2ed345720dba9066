// An XDP program that picks its verdict by a datagram's destination port. All else passes.
#include <linux/bpf.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>
#include "turn-round.h"

enum { DROP = 7001, TX, REDIRECT, SOCKET };

struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, 8);
  __type(key, __u32);
  __type(value, __u32);
  __uint(pinning, LIBBPF_PIN_BY_NAME);
} sockets SEC(".maps");

SEC("xdp") int by_port(struct xdp_md *context) {
  struct headers *frame = (void *)(long)context->data;
  if ((void *)(frame + 1) > (void *)(long)context->data_end) return XDP_PASS;
  if (frame->eth.h_proto != bpf_htons(ETH_P_IP) || frame->ip.protocol != IPPROTO_UDP)
    return XDP_PASS;

  switch (bpf_ntohs(frame->udp.dest)) {
  case DROP:
    return XDP_DROP;
  case TX:
    turn_round(frame);
    return XDP_TX;
  case REDIRECT:
    turn_round(frame);
    return bpf_redirect(context->ingress_ifindex, 0);
  case SOCKET:
    return bpf_redirect_map(&sockets, context->rx_queue_index, XDP_ABORTED);
  default:
    return XDP_PASS;
  }
}
