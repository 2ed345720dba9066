// The selftests that cannot pass with Linux's gve on any device. Any other failure or skip is ours.
//
// `says` must match what the test prints, so that another fault cannot hide behind a known one.
// `cause` is the place in the driver, or in the test. The first entry that names a test counts.

const NO_COMBINED = 'gve_get_channels in gve_ethtool.c reports no combined channels';
const NO_CONTEXTS = 'gve_ethtool_ops in gve_ethtool.c has no create_rxfh_context';
const NO_MULTI_BUFFER = 'gve_verify_xdp_configuration in gve_main.c wants a frame in one buffer';
const DQO_ONLY = 'gve_init_priv in gve_main.c offers HW GRO and UDP segmentation only in DQO';

export const expected = [
  {
    tests: [
      'ntuple.*',
      'irq.check_reconfig_queues',
      'rss_ctx.test_rss_resize',
      'stats.procfs_downup_hammer',
    ],
    outcome: 'fail',
    says: /KeyError: 'combined-(max|count)'/,
    cause: `${NO_COMBINED}, and the tests take them for granted`,
  },
  {
    tests: [
      'ring_reconfig.reconfig_tx_stall',
      'rss_ctx.*_queue_reconfigure',
      'rss_ctx.test_rss_context4*',
      'rss_ctx.test_rss_context32',
      'rss_ctx.test_rss_context_out_of_order',
      'rss_ctx.test_rss_context_flow_hash',
      'rss_ctx.test_rss_context_persist_*',
    ],
    outcome: 'skip',
    says: /does not support combined channels|Not enough queues/,
    cause: NO_COMBINED,
  },

  // RSS
  {
    tests: [
      'rss_api.test_rxfh_nl_set_indir_ctx',
      'rss_api.test_rxfh_indir_ctx_ntf',
      'rss_api.test_rss_ctx_*',
      'rss_ctx.test_rss_context',
      'rss_ctx.test_rss_context_overlap*',
      'rss_ctx.test_delete_rss_context_busy',
      'rss_ctx.test_rss_ntuple_addition',
      'rss_ctx.test_rss_default_context_rule',
    ],
    outcome: 'fail',
    says: /(context new|rss_create_act)[^]*Operation not supported/,
    cause: NO_CONTEXTS,
  },
  {
    tests: ['rss_ctx.test_rss_context_dump'],
    outcome: 'skip',
    says: /Unable to add any contexts/,
    cause: NO_CONTEXTS,
  },
  {
    tests: ['rss_api.test_rxfh_fields*'],
    outcome: 'fail',
    says: /flow hashing options: Operation not supported|KeyError: 'flow-hash'/,
    cause: 'gve_ethtool_ops in gve_ethtool.c has no get_rxfh_fields',
  },
  {
    tests: ['toeplitz.test.rps_*'],
    outcome: 'skip',
    says: /Need at least 2 CPUs/,
    cause: '_get_unused_rps_cpus in toeplitz.py wants two CPUs that serve no RX queue',
  },

  // Header split
  {
    format: 'gqi-qpl',
    tests: ['hds.get_hds', 'hds.set_hds_enable', 'hds.set_hds_disable', 'hds.*xdp', 'hds.ioctl'],
    outcome: 'skip',
    says: /(tcp-data-split|ring-set) not supported/,
    cause: 'gve_header_split_supported in gve_main.c wants DQO-RDA',
  },
  {
    tests: ['hds.*_thresh*'],
    outcome: 'skip',
    says: /(hds-thresh|ring-set) not supported/,
    cause: 'gve_ethtool_ops in gve_ethtool.c lacks ETHTOOL_RING_USE_HDS_THRS',
  },
  {
    format: 'dqo-rda',
    tests: ['hds.ioctl_set_xdp'],
    outcome: 'fail',
    says: /XDP is not supported when header-data split is enabled/,
    cause: 'gve_set_hsplit_config in gve_main.c leaves the split on when it is set to "unknown"',
  },

  // XDP
  {
    tests: ['xdp.test_xdp_native_update_mb_to_sb', 'ping.test_xdp_native_mb'],
    outcome: 'skip',
    says: /does not support (native-)?multi-buffer XDP/,
    cause: NO_MULTI_BUFFER,
  },
  {
    tests: ['xdp.*_mb.*', 'xdp.test_xdp_native_adjst_*'],
    outcome: 'fail',
    says: /XDP is not supported for mtu 9000/,
    cause: NO_MULTI_BUFFER,
  },
  {
    tests: ['xdp.test_xdp_native_qstats.tx_*'],
    outcome: 'fail',
    // The XDP program's own counts must still be right.
    says: /^(?![^]*stats mismatch)[^]*ksft_ge\(after\['tx-packets'\]/,
    cause: 'gve_get_base_stats in gve_main.c leaves out what the XDP queues send',
  },
  {
    format: 'dqo-rda',
    tests: ['xdp.test_xdp_native_qstats.drop_*'],
    outcome: 'fail',
    says: /^(?![^]*stats mismatch)[^]*ksft_ge\(after\['rx-packets'\]/,
    cause: 'gve_rx_poll_dqo in gve_rx_dqo.c counts only packets that go up the stack',
  },
  {
    tests: ['ping.test_xdp_offload'],
    outcome: 'skip',
    says: /does not support offloaded XDP/,
    cause: 'gve_xdp in gve_main.c has no XDP_SETUP_PROG_HW',
  },
  {
    tests: ['xdp_metadata.*'],
    outcome: 'skip',
    says: /does not support XDP rx hash metadata/,
    cause: 'gve_xdp_metadata_ops in gve_main.c has no xmo_rx_hash',
  },

  // Offloads and their counters
  {
    tests: ['tso.*'],
    outcome: 'skip',
    says: /does not support LSO queue stats/,
    cause: 'gve_get_tx_queue_stats in gve_main.c has no count of segmented packets',
  },
  {
    format: 'dqo-rda',
    tests: ['uso.*'],
    outcome: 'fail',
    // The test checks the bytes that arrive first, and that must hold.
    says: /^(?![^]*Received \d+B)[^]*Expected >= \d+ tx packets/,
    cause: 'gve_clean_tx_done_dqo in gve_tx_dqo.c counts a packet once, whatever its segments',
  },
  {
    format: 'gqi-qpl',
    tests: ['uso.*', 'gro.test.hw_*', 'gro_hw.*'],
    outcome: 'skip',
    says: /does not support (tx-udp-segmentation|rx-gro-hw)/,
    cause: DQO_ONLY,
  },
  {
    format: 'dqo-rda',
    tests: ['gro_hw.test_gro_stats_*'],
    outcome: 'skip',
    says: /does not report 'rx-hw-gro-packets'/,
    cause: 'gve_get_rx_queue_stats in gve_main.c has no count of merged packets',
  },
  {
    tests: ['stats.check_pause', 'stats.check_fec*'],
    outcome: 'skip',
    says: /(pause|FEC) not supported/,
    cause: 'gve_ethtool_ops in gve_ethtool.c has no get_pauseparam or get_fecparam',
  },
];
