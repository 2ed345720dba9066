// Which of the kernel's selftests run, from tools/testing/selftests/drivers/net.
//
// `plain` sets gve up as XDP needs it. That turns RSC off, which also suits tests that wait for a
// number of packets. `only` and `without` are patterns for the script's own -t and -T.
// `quick` puts the script, or some of its tests, in the default lab.

const suites = [
  { script: 'queues.py', quick: true },
  { script: 'napi_id.py', quick: true },
  { script: 'hw/irq.py', plain: true, quick: true },
  { script: 'hw/nic_timestamp.py', quick: true },
  { script: 'hds.py', plain: true, quick: true },
  { script: 'hw/rss_api.py', quick: true },
  {
    script: 'hw/csum.py',
    quick: ['ipv4_rx_tcp_invalid', 'ipv6_rx_udp', 'ipv6_tx_udp_zero_checksum'],
  },
  { script: 'hw/toeplitz.py', quick: ['test.rss_tcp_ipv6'] },
  { script: 'ping.py', plain: true },
  { script: 'hw/tso.py' },
  { script: 'hw/uso.py' },
  { script: 'ring_reconfig.py', plain: true },
  { script: 'xdp.py', plain: true },
  { script: 'hw/xdp_metadata.py', plain: true },
  { script: 'hw/ntuple.py' },
  {
    script: 'hw/ntuple.py',
    title: 'hw/ntuple.py, adapted',
    launcher: '/run/gvnic/test/lab/guest/adapted-ntuple.py',
    quick: ['queue.tcp6.src_ip.dst_ip.src_port.dst_port', 'queue.udp4.dst_port'],
  },
  {
    script: 'hw/rss_ctx.py',
    plain: true,
    // It gives ethtool 150 ms to run, which an emulated guest meets only at times.
    without: ['test_hitless_key_update'],
  },
  {
    script: 'stats.py',
    // It crashes Linux 7.3.4: gve_get_rx_queue_stats in gve_main.c reads rings that are freed.
    without: ['check_down'],
  },
  {
    script: 'gro.py',
    // RSC does not look into tunnels, and the kernel's own GRO needs only checksums and hashes
    // from a device. The probes of capacity cannot fail.
    only: ['test.hw_ipv[46]_*', 'test.sw_*_data_same', 'test.sw_*_csum'],
  },
  {
    script: 'hw/gro_hw.py',
    // It wants 512 flows merged at once. The model merges 32, and the device's limit is unknown.
    without: ['test_gro_order.512'],
  },
];

export const allSuites = suites;
export const quickSuites = suites
  .filter(({ quick }) => quick)
  .map((suite) => (suite.quick === true ? suite : { ...suite, only: suite.quick }));
