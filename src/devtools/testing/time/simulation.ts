// `time` is a scenario's time. Start here. virtual-clock.ts is the clock itself, and ambient.ts
// brings it to code that was not handed it.
import type { SchedulerLike } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import type { Environment } from '../../../util/environment.js';
import { CallSite } from '../call-site.js';
import type { Dice } from '../seeded-random.js';
import { current, enter, within, type Ambient } from './global-hooks.js';
import { AppClock } from './tracking-clock.js';
import { schedulerOn } from './scheduler.js';
import type { VirtualClock } from './virtual-clock.js';

export interface SimulationOptions {
  readonly dice: Dice;
  /** Whether RxJS's operators follow it without being given its scheduler. */
  readonly leadsRxjs: boolean;
  /** Whether to note where each timer was set. */
  readonly notesSites: boolean;
}

/**
 * All that the user's code takes from around it, made repeatable. An app and its script have one
 * each, on the same virtual clock, so that their timers and errors can be told apart.
 */
export class Simulation implements Environment, Ambient {
  readonly virtual: VirtualClock;
  readonly clock: AppClock;
  readonly scheduler: SchedulerLike;
  readonly leadsRxjs: boolean;
  readonly startedAt = Date.now();
  /** Takes the errors that nobody handles, which otherwise reach the process. */
  keepError: ((error: unknown) => void) | undefined;
  ended = false;
  /** Where it first set a timer that does not follow its clock. */
  realTimer: CallSite | undefined;
  readonly #dice: Dice;

  constructor(virtual: VirtualClock, { dice, leadsRxjs, notesSites }: SimulationOptions) {
    this.virtual = virtual;
    this.#dice = dice;
    this.leadsRxjs = leadsRxjs;
    this.clock = new AppClock(virtual, { run: (task) => this.#runTask(task), notesSites });
    this.scheduler = schedulerOn(this.clock);
  }

  readonly timeOfDay = (): number => this.clock.now();

  readonly random = (): number => this.#dice.between(0, 2 ** 32 - 1) / 2 ** 32;

  readonly io = <T>(task: () => Promise<T>): Promise<T> =>
    this.virtual.waitFor(enter(undefined, task));

  /** Whether the caller runs in it. */
  get isCurrent(): boolean {
    return current() === this;
  }

  noteRealTimer(): void {
    this.realTimer ??= new CallSite();
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    return within(this, task);
  }

  /** For code that is called from inside another's `run`. */
  enter<T>(task: () => T): T {
    return enter(this, task);
  }

  /** Its timers go on in real time, unless they have been cancelled. */
  end(): void {
    this.ended = true;
    this.clock.goReal();
  }

  #runTask(task: () => void): void {
    try {
      this.enter(task);
    } catch (error) {
      ((!this.ended && this.keepError) || throwLater)(error);
    }
  }
}

function throwLater(error: unknown): void {
  systemClock.setTimeout(() => {
    throw error;
  }, 0);
}
