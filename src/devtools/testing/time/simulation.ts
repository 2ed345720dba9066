// This folder provides a scenario's virtual time. virtual-clock.ts is the clock itself, and
// global-hooks.ts applies it to code that was not passed a clock.
import type { SchedulerLike } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { CallSite } from '../call-site.js';
import type { SeededRandom } from '../seeded-random.js';
import {
  currentContext,
  runInContext,
  runWithHooks,
  type SimulationContext,
} from './global-hooks.js';
import { TrackingClock } from './tracking-clock.js';
import { schedulerForClock } from './scheduler.js';
import type { VirtualClock } from './virtual-clock.js';

export interface SimulationOptions {
  readonly rng: SeededRandom;
  /** Whether RxJS's time operators use virtual time even when they are not passed `scheduler`. */
  readonly rxjsIsVirtual: boolean;
  /** Whether to record the call site of each timer. */
  readonly recordsSites: boolean;
}

/**
 * A repeatable environment for user code: its clock, random numbers and I/O. The app and the script
 * have one each, on the same virtual clock, so that their timers and errors can be told apart.
 */
export class Simulation implements SimulationContext {
  readonly virtual: VirtualClock;
  readonly clock: TrackingClock;
  readonly scheduler: SchedulerLike;
  readonly rxjsIsVirtual: boolean;
  readonly startedAt = Date.now();
  /** Receives unhandled errors. If this is not set, they reach the process. */
  onUnhandledError: ((error: unknown) => void) | undefined;
  ended = false;
  /** The first call of the real `setTimeout` by code in this simulation. */
  realTimerSite: CallSite | undefined;
  readonly #rng: SeededRandom;

  constructor(virtual: VirtualClock, { rng, rxjsIsVirtual, recordsSites }: SimulationOptions) {
    this.virtual = virtual;
    this.#rng = rng;
    this.rxjsIsVirtual = rxjsIsVirtual;
    this.clock = new TrackingClock(virtual, (task) => this.#runTask(task), recordsSites);
    this.scheduler = schedulerForClock(this.clock);
  }

  readonly timeOfDay = (): number => this.clock.now();

  readonly random = (): number => this.#rng.between(0, 2 ** 32 - 1) / 2 ** 32;

  readonly io = <T>(task: () => Promise<T>): Promise<T> =>
    this.virtual.waitFor(runInContext(undefined, task));

  /** Whether the calling code is running in this simulation. */
  get isCurrent(): boolean {
    return currentContext() === this;
  }

  noteRealTimer(): void {
    this.realTimerSite ??= new CallSite();
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    return runWithHooks(this, task);
  }

  /** Runs `task` in this simulation. Some simulation's `run` must be in progress. */
  enter<T>(task: () => T): T {
    return runInContext(this, task);
  }

  /** Ends the simulation. Timers that have not been cancelled continue in real time. */
  end(): void {
    this.ended = true;
    this.clock.switchToRealTime();
  }

  #runTask(task: () => void): void {
    try {
      this.enter(task);
    } catch (error) {
      if (this.onUnhandledError && !this.ended) this.onUnhandledError(error);
      else throwLater(error);
    }
  }
}

function throwLater(error: unknown): void {
  systemClock.setTimeout(() => {
    throw error;
  }, 0);
}
