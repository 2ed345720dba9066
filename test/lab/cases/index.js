import { remoteNic } from '../selftests/remote.js';
import { allSuites, quickSuites } from '../selftests/suites.js';
import { onArm64, serverOnArm64 } from './arm64.js';
import { compareWithLinux } from './compare.js';
import { dpdkCases } from './dpdk.js';
import { conformCases } from './conform.js';
import { misconfigured, ourDriver } from './driver.js';
import { dqoFeatures } from './linux-dqo.js';
import { forwarders } from './forwarders.js';
import { ipxeCases } from './ipxe.js';
import { basics, everything, underQuirks } from './linux.js';
import { postedWrites } from './posted-writes.js';
import { restarts } from './restarts.js';
import { selftests } from './selftests.js';
import { xdp } from './xdp.js';
import { onWorkers } from './workers.js';

const ALL = ['gqi-qpl', 'gqi-rda', 'dqo-rda', 'dqo-qpl'];
const COMMON = ['gqi-qpl', 'dqo-rda'];

/** Between them, the two common formats meet both PCI revisions. */
const optionsOf = (format) => ({
  format,
  mtu: 8896,
  queues: 4,
  revision: format.endsWith('qpl') ? 0 : 1,
});
const flagsOf = (options) =>
  Object.entries(options).flatMap(([name, value]) => [`--${name}`, String(value)]);
const device = (format) => flagsOf(optionsOf(format));

/**
 * The model gives these warnings when a driver's next step is some seconds late. Emulated Node can
 * be that slow, so they say nothing of our driver here. A real stall fails the case's traffic.
 */
const LATE_STEP_WARNINGS = ['no-rx-doorbell', 'no-tx-doorbell', 'interrupt-not-armed'];

const each = (formats, prefix, guest, run) =>
  formats.map((format) => ({
    name: `${prefix}-${format}`,
    serve: device(format),
    guest,
    run: (lab) => run(lab, format),
  }));

/** At revision 0, Linux gives the admin queue's address in its own pages, so those must be 4 KiB. */
const arm64 = (pageKib, bus) => ({
  name: `arm64-${pageKib}k-${bus}`,
  serve: ['--mtu', '8896', '--queues', '4', '--revision', pageKib === 4 ? '0' : '1'],
  guest: { arch: 'arm64', kernel: `${pageKib}k`, iommu: bus === 'vfio' },
  expectsWarnings: LATE_STEP_WARNINGS,
  run: (lab) => onArm64(lab, { pageKib, bus, formats: COMMON }),
});

/**
 * The tests want an MTU of 9000, and XDP wants a spare TX queue for each in use. The segments that
 * RSC should merge come from an emulated guest, so they may be milliseconds apart.
 */
const withSelftests = (prefix, suites, options) =>
  COMMON.map((format) => ({
    name: `${prefix}-${format}`,
    serve: flagsOf({ ...optionsOf(format), mtu: 9000, queues: 8, 'rsc-window-ms': 20 }),
    guest: { kernel: 'new', devices: remoteNic },
    run: (lab) => selftests(lab, format, suites, options),
  }));

/** For CI's time. Each has a sibling that CI runs in another format, or on another bus. */
const ONLY_BY_NAME = new Set([
  'driver-no-iommu',
  'arm64-4k-vfio',
  'selftests-gqi-qpl',
  'workers-sysfs',
  'linux-gqi-rda',
  'linux-dqo-qpl',
  'linux-quirks-dqo-qpl',
  'compare-gqi-rda',
  'compare-dqo-qpl',
]);

/** The longest first, so that cases which run side by side end together. */
export const cases = [
  ...Object.entries({ vfio: ALL, 'no-iommu': COMMON, sysfs: COMMON }).map(([bus, formats]) => ({
    name: `driver-${bus}`,
    serve: ['--mtu', '8896', '--queues', '4', '--revision', bus === 'no-iommu' ? '0' : '1'],
    guest: { kernel: 'new', iommu: bus === 'vfio' },
    expectsWarnings: LATE_STEP_WARNINGS,
    run: (lab) => ourDriver(lab, bus, formats),
  })),
  {
    name: 'misconfigured-sysfs',
    onlyByName: true,
    serve: ['--mtu', '8896', '--queues', '4', '--revision', '1'],
    guest: { kernel: 'new' },
    expectsWarnings: LATE_STEP_WARNINGS,
    run: misconfigured,
  },
  ...withSelftests('selftests', quickSuites),
  ...Object.entries({ vfio: 'dqo-rda', 'no-iommu': 'gqi-qpl', sysfs: 'gqi-qpl' }).map(
    ([bus, format]) => ({
      name: `workers-${bus}`,
      serve: device(format),
      guest: { kernel: 'new', iommu: bus === 'vfio' },
      expectsWarnings: LATE_STEP_WARNINGS,
      run: (lab) => onWorkers(lab, bus, [format], { onlyFailures: bus === 'no-iommu' }),
    }),
  ),
  arm64(16, 'sysfs'),
  arm64(4, 'vfio'),
  ...each(ALL, 'linux', { kernel: 'new' }, everything),
  ...each(['dqo-rda'], 'linux-features', { kernel: 'new' }, dqoFeatures),
  ...each(COMMON, 'linux-6.1', { kernel: 'old' }, basics),
  ...dpdkCases(device),
  ...each(['gqi-qpl'], 'restarts', { kernel: 'new', iommu: true }, restarts),
  ...ipxeCases(device),
  ...conformCases,
  ...COMMON.map((format) => ({
    name: `xdp-${format}`,
    // gve takes an AF_XDP socket only if its frames can hold the device's largest MTU.
    serve: flagsOf({ ...optionsOf(format), mtu: 1500 }),
    guest: { kernel: 'new' },
    run: (lab) => xdp(lab, format),
  })),
  ...['gqi-qpl', 'dqo-qpl'].map((format) => ({
    name: `linux-quirks-${format}`,
    serve: flagsOf({ ...optionsOf(format), revision: 1, quirks: 'all' }),
    guest: { kernel: 'new' },
    // What Linux says of the optional commands, as it goes on without them.
    expectsInLog:
      /AQ command failed with status -2$|[Ff]ailed to (report stats|init clock|read NIC clock)/,
    run: (lab) => underQuirks(lab, format),
  })),
  ...ALL.map((format) => ({
    name: `compare-${format}`,
    serve: device(format),
    wire: 'none',
    records: true,
    guest: { kernel: 'new' },
    run: (lab) => compareWithLinux(lab, optionsOf(format)),
  })),
  ...withSelftests('selftests-all', allSuites, { whole: true }).map((subject) => ({
    ...subject,
    onlyByName: true,
    timeoutMs: 60 * 60_000,
  })),
  { ...arm64(16, 'vfio'), onlyByName: true },
  { ...arm64(4, 'sysfs'), onlyByName: true },
  {
    name: 'arm64-16k-server',
    onlyByName: true,
    serve: [],
    guest: { arch: 'arm64', kernel: '16k' },
    run: serverOnArm64,
  },
  {
    name: 'bench-forwarders',
    onlyByName: true,
    serve: device('gqi-qpl'),
    wire: 'loopback',
    guest: { kernel: 'new', iommu: true },
    expectsWarnings: LATE_STEP_WARNINGS,
    run: forwarders,
  },
  { ...each(['dqo-rda'], 'bench-writes', { kernel: 'new' }, postedWrites)[0], onlyByName: true },
].map((subject) => (ONLY_BY_NAME.has(subject.name) ? { ...subject, onlyByName: true } : subject));
