// Chooses the optional features and settings to turn off when they keep the device from starting.
import { hasCode } from '../../util/errors.js';
import type { Command } from './admin/queue.js';
import type { Session } from './session.js';
import type { DesiredConfig, OptionalFeature, Settings } from './settings.js';

/** A reduced configuration to try after a start has failed. */
export interface Fallback {
  readonly desired: DesiredConfig;
  /** The names of the optional features and settings that were turned off. */
  readonly lost: readonly (OptionalFeature | keyof Settings)[];
}

/** Settings that a device may stop offering after a reset, and that no queued frame depends on. */
const droppableSettings = [
  'txRingSize',
  'rxRingSize',
  'rxBufferSize',
  'rsc',
  'headerSplit',
  'timestamps',
  'rxModerationUs',
  'txModerationUs',
  'rssKey',
  'rssFields',
  'rssTable',
] as const;

/**
 * Returns the configuration to try after a start failed with `error`, if there is one. Until the
 * NIC has first run, `openNic` can still reject, so the caller's own RSS and settings are kept.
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
  const { feature, rulesRestored } = attempting;
  const { rssKey, rssFields, rssTable } = desired.settings;
  if (feature === 'rss' && (rssKey ?? rssFields ?? rssTable) !== undefined && !hasRun)
    return undefined;
  if (rulesRestored === undefined) return withoutFeature(feature, desired);
  return { lost: [feature], desired: { ...desired, rules: desired.rules.slice(0, rulesRestored) } };
}

export function withoutFeature(
  feature: OptionalFeature,
  { settings, rules, skipped = [] }: DesiredConfig,
): Fallback {
  const unset: Partial<Record<OptionalFeature, Settings>> = {
    rss: { rssKey: undefined, rssFields: undefined, rssTable: undefined },
    timestamps: { timestamps: undefined },
  };
  return {
    lost: [feature],
    desired: {
      settings: { ...settings, ...unset[feature] },
      rules: feature === 'flowRules' ? [] : rules,
      skipped: [...skipped, feature],
    },
  };
}

const MAX_PERIODIC_TIMEOUTS = 4;
/** Two timeouts count as consecutive if they are less than this many timeout periods apart. */
const MAX_GAP_IN_TIMEOUTS = 5;

/** Detects a periodic admin command that keeps timing out, since each timeout costs a reset. */
export class PeriodicCommandTimeouts {
  #last: { name: string; error: Error; at: number; count: number } | undefined;

  note({ name, periodic }: Command, error: Error, at: number, timeoutMs: number): void {
    if (!periodic || !hasCode(error, 'admin-timeout')) return;
    const last = this.#last;
    const repeats =
      last?.name === name && at - last.at < MAX_GAP_IN_TIMEOUTS * Math.max(timeoutMs, 1000);
    this.#last = { name, error, at, count: repeats ? last.count + 1 : 1 };
  }

  featureToDisable(error: Error): OptionalFeature | undefined {
    if (this.#last?.error !== error || this.#last.count < MAX_PERIODIC_TIMEOUTS) return undefined;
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
  const lost = fits({})
    ? droppableSettings.filter((name) => !fits({ [name]: settings[name] }))
    : [];
  if (lost.length === 0) return undefined;
  const unset = Object.fromEntries(lost.map((name) => [name, undefined]));
  return { lost, desired: { ...desired, settings: { ...settings, ...unset } } };
}
