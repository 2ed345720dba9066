import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { systemClock, type Clock } from '../util/clock.js';
import { settingNames, pickAndCompileSettings, type Settings } from '../hw/control/settings.js';
import { defaultOptions, type LifecycleOptions } from '../machines/options.js';
import { formats, type Format } from '../protocol/formats.js';

/** An XState `InspectionEvent`, reduced to the fields that all versions of XState share. */
export interface Inspection {
  /** The kind of inspection event, such as `@xstate.snapshot`. */
  readonly type: string;
  /** The session id of the root actor. */
  readonly rootId: string;
  /** The actor that the event is about. */
  readonly actorRef: unknown;
}

/**
 * A function that receives inspection events. It is declared as a method, so that TypeScript also
 * accepts a function that takes XState's own `InspectionEvent`.
 */
export type InspectFunction = { method(event: Inspection): void }['method'];

/** The value of the `inspect` option: a function, or an observer with a `next` function. */
export type Inspector = InspectFunction | { readonly next?: InspectFunction | undefined };

/** The options of `openNic`. Only those inherited from `Settings` can be changed later. */
export interface NicOptions extends Settings {
  /** The queue format. Default: the first of `formats` that the device offers. */
  readonly format?: Format | undefined;
  /**
   * If true, the driver polls the rings and uses no interrupts. It always polls on a bus that has
   * no interrupts. Default: false.
   */
  readonly poll?: boolean | undefined;
  /**
   * Aborting this signal makes `openNic` reject with `aborted`. Once the NIC is open, aborting
   * closes it by a plain reset, with no teardown commands. Default: none.
   */
  readonly signal?: AbortSignal | undefined;
  /**
   * How many times a failed bring-up is retried before the NIC fails, from 0 to 1000. Default: 5.
   */
  readonly retries?: number | undefined;
  /**
   * How long the device has to answer a batch of admin commands, from 1 to 86,400,000 ms. Each
   * phase of bring-up may take ten such timeouts, plus one for each flow rule and two for each
   * queue pair after the first. Default: 2000.
   */
  readonly adminTimeoutMs?: number | undefined;
  /** How long the device has to confirm a reset, from 1 to 86,400,000 ms. Default: 10,000. */
  readonly resetTimeoutMs?: number | undefined;
  /**
   * How long a TX queue may stay stalled before the driver resets the device, from 1 to 86,400,000
   * ms, or `Infinity` for no limit. Default: 10,000.
   */
  readonly txTimeoutMs?: number | undefined;
  /**
   * The interval at which the watchdog checks the device and its queues, from 1 to 86,400,000 ms.
   * Default: 1000, or 100 when polling.
   */
  readonly watchdogMs?: number | undefined;
  /** The clock for all timers, such as a `VirtualClock`. Default: the system clock. */
  readonly clock?: Clock | undefined;
  /**
   * Receives each actor, event and snapshot of the driver's state machines, like XState's `inspect`
   * option. Default: none.
   */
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
