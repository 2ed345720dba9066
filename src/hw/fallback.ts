// What a NIC goes without, when the other choice is to fail.
import { hasCode } from '../util/errors.js';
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
  const unset: Partial<Record<Extra, Settings>> = {
    rss: { rssKey: undefined, rssTable: undefined },
    timestamps: { timestamps: undefined },
  };
  return {
    lost: [extra],
    desired: {
      settings: { ...desired.settings, ...unset[extra] },
      rules: extra === 'flowRules' ? desired.rules.slice(0, rulesRestored) : desired.rules,
      skipped: [...(desired.skipped ?? []), extra],
    },
  };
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
