// The public types of a scenario: its options, its script's argument, and its report.
import type { Observable, SchedulerLike } from 'rxjs';
import type { Model, ModelOptions } from '../../model/model.js';
import type { FrameLike } from '../../packet/headers.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import type { NicOptions } from '../../nic/options.js';
import type { App, Expectations } from './app/contract.js';
import type { FrameShape } from './frames.js';
import type { VirtualClock } from './time/virtual-clock.js';

/** The options for one device model, and for the NIC that is opened on it. */
export interface NicSetup {
  /**
   * The options for `createModel`. Default: the model's defaults, except for the wire. The wire is
   * `none` on `output`, and on `nic` if `should` has `forward` or `answer` or if `chaos` has no
   * script. With `peer`, a cable joins `nic` and `peer`, and neither takes a `wire`.
   */
  readonly model?: Omit<ModelOptions, 'clock'> | undefined;
  /** The options for `openNic`. Default: the driver's defaults. */
  readonly nic?: Omit<NicOptions, 'clock' | 'signal'> | undefined;
}

/** The options of `scenario`: its NICs, the app under test, and its clocks. */
export interface ScenarioOptions extends NicSetup {
  /**
   * The code under test. It is started before the script, stopped after it, and checked.
   * Default: none, and the test kit subscribes to the packets itself.
   */
  readonly app?: App | undefined;
  /**
   * What the app must do with its packets. This option needs `app`. Default: the app must only take
   * every packet, throw nothing, and leave no subscription, burst or timer behind.
   */
  readonly should?: Expectations | undefined;
  /**
   * Adds a second NIC for the script, joined to `nic` by a cable that loses nothing while both
   * links are up. Give true, or that NIC's own `{ model, nic }`. Default: false.
   */
  readonly peer?: boolean | NicSetup | undefined;
  /**
   * Adds a second NIC for the app to forward to and from. Give true, or that NIC's own `{ model,
   * nic }`. Its wire is `none` unless you set one. Default: false.
   */
  readonly output?: boolean | NicSetup | undefined;
  /** The virtual time in ms after which the scenario rejects with `hung`. Default: 300,000. */
  readonly limitMs?: number | undefined;
  /**
   * The seed for hosts' random choices, such as ephemeral ports, from 0 to 2^32 - 1. Default: 0.
   */
  readonly seed?: number | undefined;
  /**
   * The clock for RxJS time operators that are not passed `scheduler`. Default: `virtual` with an
   * `app` and in chaos, and otherwise `real`.
   */
  readonly rxjsTime?: 'virtual' | 'real' | undefined;
  /**
   * The clock for `Date`, `performance.now`, `setTimeout` and `setInterval`. Scenarios that make it
   * `virtual` run one at a time. Default: `real`.
   */
  readonly globalTime?: 'virtual' | 'real' | undefined;
  /**
   * A value that the app gets a copy of as `data`, as a worker's module does. Default: undefined.
   */
  readonly data?: unknown;
}

/** One NIC of a scenario with its model, as the script sees them. */
export interface StagedNic {
  /** The NIC, which is already open. */
  readonly nic: Nic;
  /** The NIC's device model, with which the script injects faults. */
  readonly model: Model;
  /**
   * Delivers a list of frames, or a capture, from the wire. Unlike `model.inject`, it waits for RX
   * buffers, for the link, and through resets. Resolves when the device has taken every frame, or
   * the NIC has closed or failed.
   */
  readonly arrive: (frames: Iterable<FrameLike> | AsyncIterable<FrameLike>) => Promise<void>;
}

/** The script's handle on an app that is a worker's module, like the result of `startWorkers`. */
export interface StagedWorker {
  /** Emits the values of the stream that the app returned, starting with its first value. */
  readonly values$: Observable<unknown>;
  /** Sends a copy of `message` to the app's `messages$`. */
  readonly send: (
    message: unknown,
    options?: { readonly transferList?: readonly unknown[] },
  ) => Promise<void>;
}

/** The argument of a scenario's script. Virtual time advances while the script awaits. */
export interface Stage extends StagedNic {
  /** The scenario's virtual clock. Wrap real I/O in `clock.waitFor`, so that time waits for it. */
  readonly clock: VirtualClock;
  /** An RxJS scheduler on the virtual clock, to pass to time operators. */
  readonly scheduler: SchedulerLike;
  /**
   * Waits for `ms` of virtual time. With 0, the default, it waits until every ready task has run.
   */
  readonly sleep: (ms?: number) => Promise<void>;
  /** Builds `count` UDP frames, each different from all earlier ones. */
  readonly frames: (count: number, shape?: FrameShape) => Uint8Array[];
  /** The main thread's side of an app that is a worker's module. */
  readonly worker: StagedWorker;
  /** The NIC at the other end of the cable. It exists only if the `peer` option is set. */
  readonly peer: StagedNic;
  /** The NIC that the app forwards to. It exists only if the `output` option is set. */
  readonly output: StagedNic;
}

/** The body of a scenario. If it returns a promise, the promise is awaited on virtual time. */
export type Script = (stage: Stage) => unknown;

/** The traffic counts and events of one NIC in a scenario. */
export interface NicReport {
  /** The number of frames that left on the wire. */
  readonly left: number;
  /** The number of frames that the device took from the wire. */
  readonly arrived: number;
  /** The number of packets that the driver delivered. */
  readonly delivered: number;
  /** The error that the NIC failed with, if any. A clean failure does not fail the scenario. */
  readonly failure: Error | undefined;
  /** The NIC's events, in order. */
  readonly events: readonly NicEvent[];
}

/** The result of a scenario that passed. Its counts, events and `failure` are those of `nic`. */
export interface ScenarioReport extends NicReport {
  /** The number of register accesses, admin commands and interrupts, summed over all NICs. */
  readonly steps: number;
  /** A hash of the run's steps, traffic and events. Runs that behaved alike have equal digests. */
  readonly digest: string;
  /** The report of the `peer` NIC, if the scenario had one. */
  readonly peer?: NicReport;
  /** The report of the `output` NIC, if the scenario had one. */
  readonly output?: NicReport;
}
