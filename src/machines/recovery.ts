// Decides whether and how the driver restarts the device after a confirmed reset.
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
  /** The error that led to the reset. It is undefined if the reset was deliberate. */
  readonly error: Error | undefined;
  /** How many bring-ups in a row have failed. */
  readonly failedStarts: number;
  readonly retries: number;
  /** `trying`: the restart tests new settings. `rolledBack`: it restores the previous ones. */
  readonly trial: 'none' | 'trying' | 'rolledBack';
  /** Whether a reset by the host may show only as a command that times out. */
  readonly mayMissHostReset: boolean;
  /** Returns the config without the optional feature that caused the error, if one did. */
  readonly fallback: (isLastChance: boolean) => Fallback | undefined;
}

export function decideRecovery(facts: RecoveryFacts): Recovery {
  const { error, failedStarts, retries, trial } = facts;
  if (error === undefined) return { type: 'retry' };
  const isRetryable =
    hasCode(error, 'admin-refused', 'admin-timeout', 'out-of-memory') ||
    hasCode(error, 'device-fault', 'device-reset');
  // Rolling back refused settings takes one more start, which does not count against `retries`.
  const isFatal = !isRetryable || failedStarts > retries + (trial === 'none' ? 0 : 1);
  const fallback = facts.fallback(isFatal);
  if (fallback) return { type: 'degrade', fallback };
  if (isFatal) return { type: 'fail' };

  // The first timeout may be due to a reset by the host, so do not blame the new settings yet.
  const mayBeHostReset = facts.mayMissHostReset && failedStarts === 1 && retries > 0;
  const wasRefused =
    hasCode(error, 'admin-refused', 'out-of-memory') ||
    (hasCode(error, 'admin-timeout') && !mayBeHostReset);
  return { type: trial === 'trying' && failedStarts > 0 && wasRefused ? 'rollBack' : 'retry' };
}
