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
  readonly model?: Omit<ModelOptions, 'clock'> | undefined;
  readonly nic?: Omit<NicOptions, 'clock' | 'signal'> | undefined;
}

/** The NICs of a scenario, and the app on them. */
export interface ScenarioOptions extends NicSetup {
  /** Your code. It is started before the script, stopped after it, and checked. */
  readonly app?: App | undefined;
  /** What the app should do, beyond taking every packet and leaving nothing behind. */
  readonly should?: Expectations | undefined;
  /** A second NIC, for the script, at the other end of a cable from `nic`. */
  readonly peer?: boolean | NicSetup | undefined;
  /** A second NIC for the app to forward to. Its wire is `none` by default. */
  readonly output?: boolean | NicSetup | undefined;
  /** Virtual time after which a scenario counts as hung. Default: 300,000 ms. */
  readonly limitMs?: number | undefined;
  /** The seed for the random choices of hosts, such as ephemeral ports. Default: 0. */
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
  /** The app gets a copy of this as `data`, as a worker's module does. */
  readonly data?: unknown;
}

/** One NIC of a scenario with its model, as the script sees them. */
export interface StagedNic {
  readonly nic: Nic;
  readonly model: Model;
  /**
   * Feeds frames in from the wire. Resolves when the device has taken them all, or the NIC has
   * ended. Where `model.inject` would drop, these frames wait for buffers, the link or a reset.
   */
  readonly arrive: (frames: Iterable<FrameLike> | AsyncIterable<FrameLike>) => Promise<void>;
}

/** What `startWorkers` would give the main thread, for an app that is a worker's module. */
export interface StagedWorker {
  /** Emits the values of the stream that the app returned, from the first. */
  readonly values$: Observable<unknown>;
  /** Sends a copy of `message` to the app's `messages$`. */
  readonly send: (
    message: unknown,
    options?: { readonly transferList?: readonly unknown[] },
  ) => Promise<void>;
}

/** The argument of a scenario's script. Virtual time advances while the script awaits. */
export interface Stage extends StagedNic {
  readonly clock: VirtualClock;
  /** An RxJS scheduler on the virtual clock, to pass to time operators. */
  readonly scheduler: SchedulerLike;
  /** Waits for `ms` of virtual time. With 0, waits until every ready task has run. */
  readonly sleep: (ms?: number) => Promise<void>;
  /** Builds `count` UDP frames, each different from all earlier ones. */
  readonly frames: (count: number, shape?: FrameShape) => Uint8Array[];
  /** The main thread's side of an app that is a worker's module. */
  readonly worker: StagedWorker;
  /** The extra NICs. Each exists only if the option of the same name is set. */
  readonly peer: StagedNic;
  readonly output: StagedNic;
}

/** The body of a scenario. If it returns a promise, the promise is awaited on virtual time. */
export type Script = (stage: Stage) => unknown;

/** The traffic counts and events of one NIC in a scenario. */
export interface NicReport {
  /** Frame counts: sent on the wire, taken from the wire, and delivered by the driver. */
  readonly left: number;
  readonly arrived: number;
  readonly delivered: number;
  /** The error that the NIC failed with, if any. A clean failure does not fail the scenario. */
  readonly failure: Error | undefined;
  readonly events: readonly NicEvent[];
}

/** The result of a scenario that passed. */
export interface ScenarioReport extends NicReport {
  /** The number of register accesses, admin commands and interrupts, summed over all NICs. */
  readonly steps: number;
  /** A hash of the run's steps, traffic and events. Runs that behaved alike have equal digests. */
  readonly digest: string;
  readonly peer?: NicReport;
  readonly output?: NicReport;
}
