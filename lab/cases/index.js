import { testpmd } from './dpdk.js';
import { dqoFeatures } from './linux-dqo.js';
import { basics, everything } from './linux.js';

const ALL = ['gqi-qpl', 'gqi-rda', 'dqo-rda', 'dqo-qpl'];
const COMMON = ['gqi-qpl', 'dqo-rda'];

/** Between them, the two common formats meet both PCI revisions. */
const device = (format) => [
  '--format',
  format,
  '--mtu',
  '8896',
  '--queues',
  '4',
  '--revision',
  format.endsWith('qpl') ? '0' : '1',
];

const each = (formats, prefix, guest, run) =>
  formats.map((format) => ({
    name: `${prefix}-${format}`,
    serve: device(format),
    guest,
    run: (lab) => run(lab, format),
  }));

export const cases = [
  ...each(ALL, 'linux', { kernel: 'new' }, everything),
  ...each(['dqo-rda'], 'linux-features', { kernel: 'new' }, dqoFeatures),
  ...each(COMMON, 'linux-6.1', { kernel: 'old' }, basics),
  ...each(COMMON, 'dpdk', { kernel: 'new', iommu: true }, testpmd),
];
