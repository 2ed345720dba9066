// What a scenario takes and gives.
import type { SchedulerLike } from 'rxjs';
import type { Model, ModelOptions } from '../../model/model.js';
import type { FrameLike } from '../../packet/headers.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import type { NicOptions } from '../../nic/options.js';
import type { App, Expectations } from './app/contract.js';
import type { FrameShape } from './frames.js';
import type { VirtualClock } from './time/virtual-clock.js';

/** One model, and the NIC on it. */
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
  /** For what hosts draw at random, such as ports. Default: 0. */
  readonly seed?: number | undefined;
  /**
   * The time of RxJS's operators that are not given `scheduler`. Default: `virtual` with an `app`
   * and in chaos, and otherwise `real`.
   */
  readonly rxjsTime?: 'virtual' | 'real' | undefined;
}

/** One of a scenario's NICs, as its script has it. */
export interface StagedNic {
  readonly nic: Nic;
  readonly model: Model;
  /**
   * Has frames arrive from the wire, and resolves when the device has them all, or the NIC has
   * ended. Unlike with `model.inject`, they wait for buffers, for the link, and through resets.
   */
  readonly arrive: (frames: Iterable<FrameLike> | AsyncIterable<FrameLike>) => Promise<void>;
}

/** What a scenario plays with. Time passes by itself while it awaits. */
export interface Stage extends StagedNic {
  readonly clock: VirtualClock;
  /** The clock, for RxJS's time operators. */
  readonly scheduler: SchedulerLike;
  /** Waits on virtual time. With 0, until all that is ready has run. */
  readonly sleep: (ms?: number) => Promise<void>;
  /** New UDP frames, no two of them alike. */
  readonly frames: (count: number, shape?: FrameShape) => Uint8Array[];
  /** With the option of the same name. */
  readonly peer: StagedNic;
  readonly output: StagedNic;
}

/** The body of a scenario. If it returns a promise, that is awaited on virtual time. */
export type Script = (stage: Stage) => unknown;

/** What happened on one NIC. */
export interface NicReport {
  /** Frames that left on the wire, that the device took from it, and that the driver delivered. */
  readonly left: number;
  readonly arrived: number;
  readonly delivered: number;
  /** Why the NIC failed, if it did. Failing in good order breaks no promise. */
  readonly failure: Error | undefined;
  readonly events: readonly NicEvent[];
}

/** What happened in a scenario that passed. */
export interface ScenarioReport extends NicReport {
  /** Register accesses, admin commands and interrupts, from open to close, on all its NICs. */
  readonly steps: number;
  /** Equal for two runs that took the same course. */
  readonly digest: string;
  readonly peer?: NicReport;
  readonly output?: NicReport;
}
