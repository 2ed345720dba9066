import type { Format } from '../protocol/formats.js';

/**
 * Compute Engine's machine families, from reports and not from measurement. Only the queue format
 * is known for each, and no official table gives even that. The MTU is that of a default VPC.
 * Revision 0 for the older families is inferred: Google's sample of `lshw` shows it, and TamaGo, which
 * is reported to run on N2D, cannot start on revision 1.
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

/** A machine family that the model can imitate, from reports. */
export type Machine = keyof typeof machines;
