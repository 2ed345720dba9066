import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { systemClock, type Clock } from '../util/clock.js';
import { settingNames, pickAndCompileSettings, type Settings } from '../hw/control/settings.js';
import { defaultOptions, type LifecycleOptions } from '../machines/options.js';
import { formats, type Format } from '../protocol/formats.js';

/** XState's `InspectionEvent`, without the types that change between its versions. */
export interface Inspection {
  readonly type: string;
  readonly rootId: string;
  readonly actorRef: unknown;
}

/** A method's parameter may be narrower, so a function of an `InspectionEvent` fits. */
export type InspectFunction = { method(event: Inspection): void }['method'];

export type Inspector = InspectFunction | { readonly next?: InspectFunction | undefined };

/** How to open a NIC: the settings, which can change later, and what cannot. */
export interface NicOptions extends Settings {
  /** Default: the best that the device offers. */
  readonly format?: Format | undefined;
  /** Poll the rings instead of taking interrupts. Default: only where the bus has none. */
  readonly poll?: boolean | undefined;
  /** Aborts the open, or later closes the NIC by a plain reset, with no teardown commands. */
  readonly signal?: AbortSignal | undefined;
  /** How often a failed bring-up is tried again before the NIC fails. Default: 5. */
  readonly retries?: number | undefined;
  /** How long the device has to answer admin commands. Default: 2000. */
  readonly adminTimeoutMs?: number | undefined;
  /** How long the device has to confirm a reset. Default: 10000. */
  readonly resetTimeoutMs?: number | undefined;
  /** How long a TX queue may stay stalled before a reset. Default: 10000. May be `Infinity`. */
  readonly txTimeoutMs?: number | undefined;
  /** How often the watchdog looks. Default: 1000, or 100 when polling. */
  readonly watchdogMs?: number | undefined;
  /** A replacement for the system's, such as a `VirtualClock`. */
  readonly clock?: Clock | undefined;
  /** XState's `inspect`: hears each actor, event and snapshot of this NIC's machines. */
  readonly inspect?: Inspector | undefined;
}

export interface ResolvedOptions {
  readonly lifecycle: LifecycleOptions;
  readonly format: Format | undefined;
  readonly poll: boolean;
  readonly clock: Clock;
  readonly inspect: Inspector | undefined;
}

const otherNames = [
  'format',
  'poll',
  'signal',
  'retries',
  'adminTimeoutMs',
  'resetTimeoutMs',
  'txTimeoutMs',
  'watchdogMs',
  'clock',
  'inspect',
];
const DAY_MS = 86_400_000;

/** Checks what can be checked without the device. Settings wait for its limits. */
export function resolveOptions(options: NicOptions): ResolvedOptions {
  checkKeys('openNic', options, [...settingNames, ...otherNames]);
  const { format, poll = false, watchdogMs, clock = systemClock, inspect } = options;
  const { retries = defaultOptions.retries, txTimeoutMs = defaultOptions.txTimeoutMs } = options;
  const { adminTimeoutMs = defaultOptions.adminTimeoutMs } = options;
  const { resetTimeoutMs = defaultOptions.resetTimeoutMs } = options;
  if (inspect !== undefined && Object(inspect) !== inspect)
    throw invalidOption('inspect', inspect, 'a function, or an observer');
  return {
    format: format === undefined ? undefined : checkChoice('format', format, formats),
    poll: checkChoice('poll', poll, [true, false]),
    lifecycle: {
      settings: pickAndCompileSettings(options),
      retries: checkInteger('retries', retries, 0, 1000),
      adminTimeoutMs: checkInteger('adminTimeoutMs', adminTimeoutMs, 1, DAY_MS),
      resetTimeoutMs: checkInteger('resetTimeoutMs', resetTimeoutMs, 1, DAY_MS),
      txTimeoutMs:
        txTimeoutMs === Infinity ? Infinity : checkInteger('txTimeoutMs', txTimeoutMs, 1, DAY_MS),
      watchdogMs:
        watchdogMs === undefined ? undefined : checkInteger('watchdogMs', watchdogMs, 1, DAY_MS),
    },
    clock,
    inspect,
  };
}
