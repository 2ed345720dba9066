// What the NIC does after the device has confirmed a reset.
import { hasCode } from '../util/errors.js';
import type { Fallback } from '../hw/control/fallback.js';

/**
 * `retry`: start again with the same settings. `degrade`: start without an optional feature.
 * `rollBack`: start with the settings from before `configure`. `fail`: give up.
 */
export type Recovery =
  | { readonly type: 'retry' | 'rollBack' | 'fail' }
  | { readonly type: 'degrade'; readonly fallback: Fallback };

export interface RecoveryFacts {
  /** The fault that led to the reset. A reset that was asked for has none. */
  readonly error: Error | undefined;
  /** How many bring-ups in a row have failed. */
  readonly failedStarts: number;
  readonly retries: number;
  /** Whether the restart was to try new settings, or to go back from settings that were refused. */
  readonly trial: 'none' | 'trying' | 'rolledBack';
  /** Whether a reset by the host may show only as a command that times out. */
  readonly mayMissHostReset: boolean;
  /** The config without the feature that caused the error, if one did. */
  readonly fallback: (isLastChance: boolean) => Fallback | undefined;
}

export function decideRecovery(facts: RecoveryFacts): Recovery {
  const { error, failedStarts, retries, trial } = facts;
  if (error === undefined) return { type: 'retry' };
  const mayPass =
    hasCode(error, 'admin-refused', 'admin-timeout', 'out-of-memory') ||
    hasCode(error, 'device-fault', 'device-reset');
  // Going back from settings that the device refuses costs a start, which is not the user's retry.
  const isFatal = !mayPass || failedStarts > retries + (trial === 'none' ? 0 : 1);
  const fallback = facts.fallback(isFatal);
  if (fallback) return { type: 'degrade', fallback };
  if (isFatal) return { type: 'fail' };

  // A first timeout may come of a reset by the host, and then says nothing about the new settings.
  const mayBeHostReset = facts.mayMissHostReset && failedStarts === 1 && retries > 0;
  const wasRefused =
    hasCode(error, 'admin-refused', 'out-of-memory') ||
    (hasCode(error, 'admin-timeout') && !mayBeHostReset);
  return { type: trial === 'trying' && failedStarts > 0 && wasRefused ? 'rollBack' : 'retry' };
}
