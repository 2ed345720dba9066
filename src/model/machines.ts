import type { Format } from '../protocol/formats.js';

/**
 * The presets of the model's `machine` option, one for each Compute Engine machine family.
 *
 * The queue formats come from reports, not from measurement or an official table. The MTU is that
 * of a default VPC. Revision 0 for the older families is inferred: Google's sample of `lshw` shows
 * it, and TamaGo, which is reported to run on N2D, cannot start on revision 1.
 */
export const machines = {
  n2: { format: 'gqi-qpl', mtu: 1460, revision: 0 },
  n2d: { format: 'gqi-qpl', mtu: 1460, revision: 0 },
  n4: { format: 'dqo-qpl', mtu: 1460 },
  c3: { format: 'dqo-rda', mtu: 1460 },
  c3d: { format: 'dqo-rda', mtu: 1460 },
  c4: { format: 'dqo-rda', mtu: 1460 },
  'a3-mega': { format: 'dqo-rda', mtu: 1460 },
  a4: { format: 'dqo-rda', mtu: 1460 },
} as const satisfies Record<string, { format: Format; mtu: number; revision?: 0 }>;

/** The name of a Compute Engine machine family that the model can imitate, such as `c3`. */
export type Machine = keyof typeof machines;
