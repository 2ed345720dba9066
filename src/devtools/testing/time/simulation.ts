// `time` is a scenario's time. Start here. virtual-clock.ts is the clock itself, and ambient.ts
// brings it to code that was not handed it.
import type { SchedulerLike } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import type { Environment } from '../../../util/environment.js';
import { Dice } from '../dice.js';
import { outside, within, type Ambient } from './ambient.js';
import { AppClock } from './app-clock.js';
import { schedulerOn } from './scheduler.js';
import { VirtualClock } from './virtual-clock.js';

export interface SimulationOptions {
  readonly seed: number;
  /** Whether to keep the errors that nobody handles, which otherwise reach the process. */
  readonly keepsErrors: boolean;
  /** Whether RxJS's operators follow it without being given its scheduler. */
  readonly leadsRxjs: boolean;
}

/** All that a run of the user's code takes from around it, made repeatable. */
export class Simulation implements Environment, Ambient {
  readonly virtual = new VirtualClock();
  readonly clock: AppClock;
  readonly scheduler: SchedulerLike;
  readonly unhandled: unknown[] = [];
  readonly keepError: ((error: unknown) => void) | undefined;
  readonly leadsRxjs: boolean;
  readonly startedAt = Date.now();
  ended = false;
  readonly #dice: Dice;

  constructor({ seed, keepsErrors, leadsRxjs }: SimulationOptions) {
    this.#dice = new Dice(seed);
    this.leadsRxjs = leadsRxjs;
    this.keepError = keepsErrors ? (error) => void this.unhandled.push(error) : undefined;
    const onError = this.keepError ?? throwLater;
    this.clock = new AppClock(this.virtual, { onError, notesSites: keepsErrors });
    this.scheduler = schedulerOn(this.clock);
  }

  readonly timeOfDay = (): number => this.clock.now();

  readonly random = (): number => this.#dice.between(0, 2 ** 32 - 1) / 2 ** 32;

  readonly io = <T>(task: () => Promise<T>): Promise<T> => this.virtual.waitFor(outside(task));

  async run<T>(task: () => Promise<T>): Promise<T> {
    try {
      return await within(this, task);
    } finally {
      this.ended = true;
      this.clock.goReal();
    }
  }
}

function throwLater(error: unknown): void {
  systemClock.setTimeout(() => {
    throw error;
  }, 0);
}
