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

/** A method's type, so that TypeScript also accepts a function of XState's `InspectionEvent`. */
export type InspectFunction = { method(event: Inspection): void }['method'];

export type Inspector = InspectFunction | { readonly next?: InspectFunction | undefined };

/** The options of `openNic`. Only those inherited from `Settings` can be changed later. */
export interface NicOptions extends Settings {
  /** The queue format. Default: the best that the device offers. */
  readonly format?: Format | undefined;
  /** Whether to poll the rings. Default: only if the bus has no interrupts. */
  readonly poll?: boolean | undefined;
  /** Aborts the open, or later closes the NIC by a plain reset, with no teardown commands. */
  readonly signal?: AbortSignal | undefined;
  /** How many times a failed bring-up is retried before the NIC fails. Default: 5. */
  readonly retries?: number | undefined;
  /** How long the device has to answer admin commands. Default: 2000. */
  readonly adminTimeoutMs?: number | undefined;
  /** How long the device has to confirm a reset. Default: 10000. */
  readonly resetTimeoutMs?: number | undefined;
  /** How long a TX queue may stay stalled before a reset. Default: 10000. May be `Infinity`. */
  readonly txTimeoutMs?: number | undefined;
  /** The interval between the watchdog's checks. Default: 1000, or 100 when polling. */
  readonly watchdogMs?: number | undefined;
  /** The clock for all timers, such as a `VirtualClock`. Default: the system clock. */
  readonly clock?: Clock | undefined;
  /** XState's `inspect` option. It receives each actor, event and snapshot of the machines. */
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

/** Validates the options that need no device. Settings are checked once its limits are known. */
export function resolveOptions(options: NicOptions): ResolvedOptions {
  checkKeys('openNic', options, [...settingNames, ...otherNames]);
  const { format, poll = false, retries = defaultOptions.retries } = options;
  const { clock = systemClock, inspect } = options;
  const duration = <Name extends keyof LifecycleOptions & `${string}Ms`>(name: Name) => {
    const ms = options[name];
    return ms === undefined ? defaultOptions[name] : checkInteger(name, ms, 1, DAY_MS);
  };
  if (inspect !== undefined && Object(inspect) !== inspect)
    throw invalidOption('inspect', inspect, 'a function, or an observer');
  return {
    format: format === undefined ? undefined : checkChoice('format', format, formats),
    poll: checkChoice('poll', poll, [true, false]),
    lifecycle: {
      settings: pickAndCompileSettings(options),
      retries: checkInteger('retries', retries, 0, 1000),
      adminTimeoutMs: duration('adminTimeoutMs'),
      resetTimeoutMs: duration('resetTimeoutMs'),
      txTimeoutMs: options.txTimeoutMs === Infinity ? Infinity : duration('txTimeoutMs'),
      watchdogMs: duration('watchdogMs'),
    },
    clock,
    inspect,
  };
}
