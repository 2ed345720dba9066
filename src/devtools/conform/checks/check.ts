// A check is one thing that is done to a guest which already answers. Each has a file in this folder.
import type { Quirk } from '../../../model/quirks.js';
import type { ModelServer } from '../../../model/server/index.js';
import { BASE_MTU } from '../addresses.js';
import type { DriverProgress } from '../driver-progress.js';
import { MIN_SIZE } from '../probes.js';
import type { Traffic } from '../traffic.js';

export interface CheckContext {
  readonly server: ModelServer;
  readonly traffic: Traffic;
  readonly progress: DriverProgress;
  readonly quirks: readonly Quirk[];
  /** What checks have measured, for the evidence. */
  readonly measured: { mtu?: number };
}

/** Resolves with a sentence that says what passed, or rejects with a `CheckFailure`. */
export type Check = (context: CheckContext) => Promise<string>;

/** Returns packet sizes that every guest must carry, in an order that mixes short and long. */
export function mixedSizes(count: number): number[] {
  const span = BASE_MTU - MIN_SIZE + 1;
  return Array.from({ length: count }, (_, index) => MIN_SIZE + ((index * 577) % span));
}
