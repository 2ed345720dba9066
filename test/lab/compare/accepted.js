// Every way in which we differ from Linux, each with the production driver that does the same, or
// with what we fall back on and its test. A difference that is not here fails the lab, and so does
// an entry that no longer matches one. `on` picks the devices that an entry is about.

const dqo = ({ format }) => format.startsWith('dqo');
const gqi = (device) => !dqo(device);
const revision1 = ({ revision }) => revision === 1;

export const accepted = [
  {
    what: /^bring-up, only ours: read adminPfn before the start$/,
    same: 'iPXE, to learn whether the device needs a reset.',
  },
  {
    what: /^bring-up, only ours: read (deviceStatus|adminEventCounter) before the start$/,
    fallback:
      'They only tell whether to reset a device that was left live. Counting starts from a read ' +
      'after the start, as in Linux. Tested by admin-counter-survives-reset and the reset-bit quirks.',
  },
  {
    what: /, only ours: read adminPfn$/,
    same: "iPXE's watchdog.",
    fallback:
      'Where it reads 0, other signs and a command take its place. Tested by pfn-reads-zero.',
  },
  {
    what: /^removal, only ours: read deviceStatus$/,
    on: (device) => !revision1(device),
    same: 'DPDK, once a second. All ones there tells a device that is gone from one that is reset.',
  },
  {
    what: /^recovery, only ours: (read max[TR]xQueues|describeDevice)$/,
    same: 'Linux, whenever it is loaded after a reset.',
    fallback: 'Settings that are no longer offered are turned off. Tested in extras.test.ts.',
  },
  {
    what: /, verifyDriver (driver(Major|Minor|Sub): \d+|osMajor: 7|osMinor: 0|osSub: 3) for \d+$/,
    same: "FreeBSD gives its driver's version. The OS version is that of Linux 7.3.0.",
  },
  {
    what: /, only ours: setDriverParameter$/,
    same: 'FreeBSD and DPDK.',
    fallback: 'A refusal is tolerated. Tested by refuses-optional-commands.',
  },
  {
    what: /, only ours: configureRss$/,
    same: 'DPDK, with the same hash types, and Linux for ethtool -X.',
    fallback: "Linux's hash types, and then the device's own RSS. Tested by linux-values-only.",
  },
  {
    what: /, only ours: queryFlowRules$/,
    same: 'Linux, for ethtool -n.',
    fallback: 'If it is refused, all rules are deleted unseen. Tested in extras.test.ts.',
  },
  {
    what: /^removal, only Linux: extended$/,
    same: 'iPXE, which has no flow rules. We delete ours if there are any.',
  },
  {
    what: /^(bring-up|recovery), at another point: reportStats$/,
    same: 'DPDK attaches the buffer after creating its queues.',
  },
  {
    what: /^removal, at another point: reportStats$/,
    fallback: 'A reset follows the teardown, however that ends. Tested in paths.test.ts.',
  },
  {
    what: /, reportStats intervalMs: 1000 for 20000$/,
    fallback: "Linux's interval. Tested by linux-values-only.",
  },
  {
    what: /, only Linux: reportNicTimestamp$/,
    on: gqi,
    same: 'iPXE never reads the clock. GQI has no timestamps that need it.',
  },
  {
    what: /, at another point: reportNicTimestamp$/,
    on: dqo,
    same: 'Linux, every 250 ms while its queues exist.',
  },
  {
    what: /, createRxQueue (packetBufferSize: 2048 for 4096|enableRsc: 0 for 1)$/,
    on: dqo,
    same: 'iPXE and DPDK, and Linux when ethtool asks.',
  },
  {
    what: /, write rxDoorbell bytes: ff030000 for 20000000$/,
    on: dqo,
    same: 'DPDK posts all but one buffer at once.',
  },
  {
    what: /, write irqDoorbell bytes: 40000000 for 00000000$/,
    on: gqi,
    same: 'DPDK and iPXE mask a block first. We then unmask it as Linux does.',
  },
  {
    what: /, write irqDoorbell bytes: 01000000 for 21030000$/,
    on: dqo,
    same: 'Linux, after ethtool -C with an interval of 0.',
  },
  {
    what: /^removal, at another point: MSI-X off$/,
    same: 'Linux, in recovery, also leaves it on until the device has confirmed its reset.',
  },
];
