// What a NIC goes without, when the other choice is to fail.
import { hasCode } from '../../util/errors.js';
import type { Command } from './admin/queue.js';
import type { Session } from './session.js';
import type { DesiredConfig, Extra, Settings } from './settings.js';

/** A start that may work where the last did not. */
export interface Fallback {
  readonly desired: DesiredConfig;
  /** Extras, or settings by name. */
  readonly lost: readonly (Extra | keyof Settings)[];
}

/** Those that a device may cease to offer, and that no frame which is waiting depends on. */
const dispensable = [
  'txRingSize',
  'rxRingSize',
  'rxBufferSize',
  'rsc',
  'headerSplit',
  'timestamps',
  'rxModerationUs',
  'txModerationUs',
  'rssKey',
  'rssTable',
] as const;

/**
 * For a session whose start has failed with `error`. Before the NIC has first run, the caller can
 * still be refused, so the RSS and the settings that it chose are never given up then.
 */
export function fallbackFor(
  session: Session,
  desired: DesiredConfig,
  error: Error,
  hasRun: boolean,
): Fallback | undefined {
  if (hasCode(error, 'unsupported', 'invalid-option'))
    return hasRun ? withoutUnsupported(session, desired) : undefined;
  const { attempting } = session;
  if (attempting === undefined || !hasCode(error, 'admin-refused', 'admin-timeout'))
    return undefined;
  const { extra, rulesRestored } = attempting;
  const { rssKey, rssTable } = desired.settings;
  if (extra === 'rss' && (rssKey ?? rssTable) !== undefined && !hasRun) return undefined;
  if (rulesRestored === undefined) return without(extra, desired);
  return { lost: [extra], desired: { ...desired, rules: desired.rules.slice(0, rulesRestored) } };
}

export function without(extra: Extra, { settings, rules, skipped = [] }: DesiredConfig): Fallback {
  const unset: Partial<Record<Extra, Settings>> = {
    rss: { rssKey: undefined, rssTable: undefined },
    timestamps: { timestamps: undefined },
  };
  return {
    lost: [extra],
    desired: {
      settings: { ...settings, ...unset[extra] },
      rules: extra === 'flowRules' ? [] : rules,
      skipped: [...skipped, extra],
    },
  };
}

const MAX_ROUTINE_TIMEOUTS = 4;
/** Two timeouts belong to one series if fewer than this many would fit between them. */
const SERIES_GAP = 5;

/** Finds a routine command that the device never gets round to, at the cost of a reset each time. */
export class RoutineTimeouts {
  #last: { name: string; error: Error; at: number; count: number } | undefined;

  note({ name, routine }: Command, error: Error, at: number, timeoutMs: number): void {
    if (!routine || !hasCode(error, 'admin-timeout')) return;
    const last = this.#last;
    const repeats = last?.name === name && at - last.at < SERIES_GAP * Math.max(timeoutMs, 1000);
    this.#last = { name, error, at, count: repeats ? last.count + 1 : 1 };
  }

  culpritOf(error: Error): Extra | undefined {
    if (this.#last?.error !== error || this.#last.count < MAX_ROUTINE_TIMEOUTS) return undefined;
    return this.#last.name === 'reportNicTimestamp' ? 'timestamps' : 'pulse';
  }
}

function withoutUnsupported(session: Session, desired: DesiredConfig): Fallback | undefined {
  const { settings } = desired;
  const fits = (some: Settings): boolean => {
    try {
      session.resolve({ queues: settings.queues, mtu: settings.mtu, ...some });
      return true;
    } catch {
      return false;
    }
  };
  const lost = fits({}) ? dispensable.filter((name) => !fits({ [name]: settings[name] })) : [];
  if (lost.length === 0) return undefined;
  const unset = Object.fromEntries(lost.map((name) => [name, undefined]));
  return { lost, desired: { ...desired, settings: { ...settings, ...unset } } };
}
