// This folder provides a scenario's virtual time. virtual-clock.ts is the clock itself, and
// global-hooks.ts applies it to code that was not passed a clock.
import type { SchedulerLike } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { warn } from '../../../util/warn.js';
import { CallSite } from '../call-site.js';
import type { SeededRandom } from '../seeded-random.js';
import {
  currentContext,
  runInContext,
  runWithHooks,
  type SimulationContext,
} from './global-hooks.js';
import type { GlobalTimer } from './global-time.js';
import { TrackingClock, type RunningTimer } from './tracking-clock.js';
import { schedulerForClock } from './scheduler.js';
import type { VirtualClock } from './virtual-clock.js';

// Captured at load, so that it stays real when a test installs fake timers.
const realSetTimeout = setTimeout;

export interface SimulationOptions {
  readonly rng: SeededRandom;
  /** Whether RxJS's time operators use virtual time even when they are not passed `scheduler`. */
  readonly rxjsIsVirtual: boolean;
  /** The real date at which the scenario started, in ms since 1970. */
  readonly startedAt: number;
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
  readonly startedAt: number;
  /** Receives unhandled errors. If this is not set, they reach the process. */
  onUnhandledError: ((error: unknown) => void) | undefined;
  ended = false;
  /** Where code in this simulation first set a real timer. */
  realTimerSite: CallSite | undefined;
  /** Says why RxJS's timers did not follow virtual time, if they should have and did not. */
  rxjsTimeProblem: string | undefined;
  /** The timers that `globalTime: 'virtual'` took from `setTimeout` and `setInterval`. */
  readonly globalTimers = new Set<GlobalTimer>();
  #hasNewRealTimer = false;
  readonly #rng: SeededRandom;

  constructor(virtual: VirtualClock, options: SimulationOptions) {
    const { rng, rxjsIsVirtual, startedAt, recordsSites } = options;
    this.startedAt = startedAt;
    this.virtual = virtual;
    this.#rng = rng;
    this.rxjsIsVirtual = rxjsIsVirtual;
    this.clock = new TrackingClock(virtual, (task) => this.runTask(task), recordsSites);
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
    this.#hasNewRealTimer = true;
  }

  noteRxjsTimeOwner(owner: string): void {
    if (this.rxjsTimeProblem) return;
    this.rxjsTimeProblem =
      `an RxJS timer${String(new CallSite())} follows ${owner}, and not virtual time. Pass it ` +
      "scheduler, or turn them off for the scenario. If you mean that, give rxjsTime: 'real'";
    warn('GVNIC_REAL_TIME', `In a scenario, ${this.rxjsTimeProblem}.`);
  }

  /**
   * RxJS throws an error that no subscriber handles from a real timer of 0 ms. Timers of one length
   * fire in order, so this waits for one more, while virtual time stands still.
   */
  async collectRxjsErrors(): Promise<void> {
    if (!this.#hasNewRealTimer) return;
    this.#hasNewRealTimer = false;
    await runInContext(undefined, () => new Promise((resolve) => realSetTimeout(resolve, 0)));
  }

  /** The virtual timers that would keep a process alive. */
  get runningTimers(): RunningTimer[] {
    const kept = [...this.globalTimers].filter((timer) => timer.isRunning());
    return [...this.clock.running, ...kept];
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    return runWithHooks(this, task);
  }

  /** Runs `task` in this simulation. Some simulation's `run` must be in progress. */
  enter<T>(task: () => T): T {
    return runInContext(this, task);
  }

  cancelTimers(): void {
    this.clock.cancelAll();
    for (const timer of this.globalTimers) timer.cancel();
  }

  /** Ends the simulation. Timers that have not been cancelled continue in real time. */
  end(): void {
    this.ended = true;
    this.clock.switchToRealTime();
  }

  /** Runs a timer's callback in this simulation, and treats what it throws as unhandled. */
  runTask(task: () => void): void {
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
