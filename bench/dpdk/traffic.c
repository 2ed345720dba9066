/* The cases of bench/support/traffic.js on DPDK, with the same work on each packet and the same
 * rules for stopping the clock. Change the two files together.
 *
 * Usage: traffic FOLDER CORE CASE SIZE RX_FREE_THRESH TX_FREE_THRESH
 *
 * Each line of input asks for one turn: "BURST SETTLE_MS SAMPLE_MS". The answer is a line with the
 * packets a second. Between turns the program sleeps, and it ends when its input does. */
#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_memcpy.h>
#include <rte_prefetch.h>

#include "shim.h"

/* These values must match frames.js, wire.js and pacing.js in bench/support. */
enum { NUMBER = 44, HOPS = 11, FLOWS = 16 };
enum { OFFERED = 0, CARRIED = 16 };
enum { RING = 1024, STEP = 128, TX_WINDOW = 512 };

enum { PORT = 0, QUEUE = 0, MTU = 1500, MBUFS = 4095, MBUF_CACHE = 512 };
/* The distance between two frames in the folder's `frames` file. */
enum { FRAME_STRIDE = 2048 };
enum { PACKETS_PER_CLOCK_READ = 4096, STUCK_SECONDS = 20 };

static struct rte_mempool *pool;
static const uint8_t *frames;
/* The wire's counts of the frames that the model has taken in, and has sent out. */
static volatile uint32_t *progress;
static unsigned size, burst;
/* Whether the driver is timed alone, with the clock stopped while it waits for the model. */
static bool is_paced;
static uint64_t packets;
static double waited_ms;

static double now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static int32_t unread(void) { return progress[OFFERED] - (uint32_t)packets; }
static int32_t unsent(void) { return (uint32_t)packets - progress[CARRIED]; }

#define WAIT_OFF_THE_CLOCK(condition) \
  do {                                \
    double start = now_ms();          \
    while (!(condition)) {}           \
    waited_ms += now_ms() - start;    \
  } while (0)

/* Whether the last `count` packets took the total past a multiple of `step`. */
static bool passed(unsigned step, unsigned count) { return packets % step < count; }

/* Keeps packets waiting in the RX ring, so that the driver never runs out of work. */
static void keep_rx_ahead(void) {
  if (unread() < 2 * STEP) WAIT_OFF_THE_CLOCK(unread() >= RING - 2 * STEP);
}

static unsigned receive_and_check(struct rte_mbuf **mbufs) {
  unsigned count = rte_eth_rx_burst(PORT, QUEUE, mbufs, burst);
  for (unsigned at = 0; at < count; at++) rte_prefetch0(rte_pktmbuf_mtod(mbufs[at], void *));
  uint32_t due = packets;
  for (unsigned at = 0; at < count; at++, due++) {
    uint32_t number;
    memcpy(&number, rte_pktmbuf_mtod_offset(mbufs[at], void *, NUMBER), sizeof number);
    if (number != due || mbufs[at]->pkt_len != size)
      errx(1, "Packet %u is out of place, or of the wrong length. %u was due.", number, due);
  }
  packets += count;
  return count;
}

static void send_all(struct rte_mbuf **mbufs, unsigned count) {
  for (unsigned sent = 0; sent < count;)
    sent += rte_eth_tx_burst(PORT, QUEUE, mbufs + sent, count - sent);
}

static void receive_burst(void) {
  struct rte_mbuf *mbufs[STEP];
  unsigned count = receive_and_check(mbufs);
  rte_pktmbuf_free_bulk(mbufs, count);
  if (is_paced && passed(STEP, count)) keep_rx_ahead();
}

static void send_burst(void) {
  struct rte_mbuf *mbufs[STEP];
  const unsigned count = burst, length = size;
  if (rte_pktmbuf_alloc_bulk(pool, mbufs, count) != 0) errx(1, "The pool has run out of mbufs.");
  uint32_t number = packets;
  for (unsigned at = 0; at < count; at++, number++) {
    uint8_t *frame = rte_pktmbuf_mtod(mbufs[at], uint8_t *);
    uint32_t number_and_complement[] = {number, ~number};
    rte_memcpy(frame, frames + FRAME_STRIDE * (number % FLOWS), length);
    memcpy(frame + NUMBER, number_and_complement, sizeof number_and_complement);
    mbufs[at]->pkt_len = mbufs[at]->data_len = length;
  }
  packets += count;
  send_all(mbufs, count);
  if (is_paced && passed(TX_WINDOW, count)) WAIT_OFF_THE_CLOCK(unsent() == 0);
}

static void forward_burst(void) {
  struct rte_mbuf *mbufs[STEP];
  unsigned count = receive_and_check(mbufs);
  for (unsigned at = 0; at < count; at++) rte_pktmbuf_mtod(mbufs[at], uint8_t *)[HOPS]++;
  send_all(mbufs, count);
  if (!passed(STEP, count)) return;
  keep_rx_ahead();
  if (unsent() > STEP) WAIT_OFF_THE_CLOCK(unsent() <= STEP);
}

static const struct traffic {
  const char *name;
  void (*move_burst)(void);
  bool is_paced;
} cases[] = {
    {"rx", receive_burst, false},       {"tx", send_burst, false},
    {"driver-rx", receive_burst, true}, {"driver-tx", send_burst, true},
    {"forward", forward_burst, true},
};

static const struct traffic *find_case(const char *name) {
  for (size_t at = 0; at < RTE_DIM(cases); at++)
    if (strcmp(cases[at].name, name) == 0) return &cases[at];
  errx(2, "There is no case '%s'.", name);
}

static double rate_over(const struct traffic *traffic, double ms) {
  const uint64_t first = packets;
  const double start = now_ms();
  double elapsed;
  waited_ms = 0;
  do {
    for (uint64_t end = packets + PACKETS_PER_CLOCK_READ; packets < end;) traffic->move_burst();
  } while ((elapsed = now_ms() - start) < ms);
  return 1000 * (packets - first) / (elapsed - waited_ms);
}

static void start_port(uint16_t rx_free_thresh, uint16_t tx_free_thresh) {
  struct rte_eth_conf port = {.rxmode.mtu = MTU};
  struct rte_eth_rxconf rx = {.rx_free_thresh = rx_free_thresh};
  struct rte_eth_txconf tx = {.tx_free_thresh = tx_free_thresh};
  pool = rte_pktmbuf_pool_create("pool", MBUFS, MBUF_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
  if (pool == NULL || rte_eth_dev_configure(PORT, 1, 1, &port) != 0 ||
      rte_eth_rx_queue_setup(PORT, QUEUE, RING, 0, &rx, pool) != 0 ||
      rte_eth_tx_queue_setup(PORT, QUEUE, RING, 0, &tx) != 0 || rte_eth_dev_start(PORT) != 0)
    errx(1, "The port did not start.");
}

int main(int argc, char **argv) {
  if (argc != 7) errx(2, "Usage: traffic FOLDER CORE CASE SIZE RX_FREE_THRESH TX_FREE_THRESH");
  const struct traffic *traffic = find_case(argv[3]);
  is_paced = traffic->is_paced;
  size = atoi(argv[4]);
  /* The loops above spin with no deadline. If the model dies, the alarm ends this program. */
  alarm(STUCK_SECONDS);
  start_dpdk(argv[1], argv[2]);
  start_port(atoi(argv[5]), atoi(argv[6]));
  frames = map_file("frames", FLOWS * FRAME_STRIDE);
  progress = map_file("progress", (CARRIED + 1) * sizeof *progress);
  alarm(0);

  for (double settle_ms, sample_ms; scanf("%u %lf %lf", &burst, &settle_ms, &sample_ms) == 3;) {
    if (burst < 1 || burst > STEP) errx(2, "A burst has 1 to %d packets.", STEP);
    alarm(STUCK_SECONDS);
    rate_over(traffic, settle_ms);
    printf("%.0f\n", rate_over(traffic, sample_ms));
    fflush(stdout);
    alarm(0);
  }
  return 0;
}
