// xsk-echo MAP QUEUE COUNT: sends COUNT datagrams back through a zero-copy AF_XDP socket on eth0.
// It writes their payloads to stdout, so that the lab can check each direction by itself.
#include <errno.h>
#include <error.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>
#include <bpf/bpf.h>
#include <xdp/xsk.h>
#include "turn-round.h"

// Each ring can hold every frame, so none is ever full.
enum { FRAMES = XSK_RING_PROD__DEFAULT_NUM_DESCS, FRAME_SIZE = XSK_UMEM__DEFAULT_FRAME_SIZE };

static char memory[FRAMES * FRAME_SIZE] __attribute__((aligned(4096)));
static struct xsk_ring_prod fill, tx;
static struct xsk_ring_cons rx, completions;

static void check(int result, const char *what) {
  if (result < 0) error(1, -result, "%s", what);
}

static __u32 reserve(struct xsk_ring_prod *ring) {
  __u32 slot;
  if (!xsk_ring_prod__reserve(ring, 1, &slot)) error(1, 0, "a frame came back twice");
  return slot;
}

static void refill(__u64 address) {
  *xsk_ring_prod__fill_addr(&fill, reserve(&fill)) = address;
  xsk_ring_prod__submit(&fill, 1);
}

static void echo(const struct xdp_desc *received) {
  struct headers *frame = (void *)(memory + received->addr);
  fwrite(frame + 1, 1, received->len - sizeof *frame, stdout);
  turn_round(frame);
  *xsk_ring_prod__tx_desc(&tx, reserve(&tx)) = *received;
  xsk_ring_prod__submit(&tx, 1);
}

static int open_socket(const char *map, __u32 queue) {
  struct xsk_umem *umem;
  struct xsk_socket *xsk;
  const struct xsk_socket_config config = {
      .rx_size = FRAMES,
      .tx_size = FRAMES,
      .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
      // The bind fails rather than fall back to copying.
      .bind_flags = XDP_ZEROCOPY,
  };
  check(xsk_umem__create(&umem, memory, sizeof memory, &fill, &completions, NULL), "umem");
  for (int frame = 0; frame < FRAMES; frame++) refill(frame * FRAME_SIZE);
  check(xsk_socket__create(&xsk, "eth0", queue, umem, &rx, &tx, &config), "socket");
  int fd = xsk_socket__fd(xsk);
  check(bpf_map_update_elem(bpf_obj_get(map), &queue, &fd, BPF_ANY), map);
  return fd;
}

int main(int argc, char **argv) {
  if (argc != 4) error(2, 0, "usage: xsk-echo MAP QUEUE COUNT");
  int fd = open_socket(argv[1], atoi(argv[2]));
  fputs("ready\n", stderr);

  for (int left = atoi(argv[3]); left > 0; usleep(1000)) {
    __u32 slot;
    for (; xsk_ring_cons__peek(&rx, 1, &slot); xsk_ring_cons__release(&rx, 1))
      echo(xsk_ring_cons__rx_desc(&rx, slot));
    check(send(fd, NULL, 0, MSG_DONTWAIT) < 0 ? -errno : 0, "send");
    for (; xsk_ring_cons__peek(&completions, 1, &slot); xsk_ring_cons__release(&completions, 1)) {
      refill(*xsk_ring_cons__comp_addr(&completions, slot));
      left--;
    }
  }
}
