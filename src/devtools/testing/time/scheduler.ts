import { Subscription, type SchedulerAction, type SchedulerLike } from 'rxjs';
import type { Clock } from '../../../util/clock.js';

type Work<T> = (this: SchedulerAction<T>, state?: T) => void;

/** Returns a scheduler like RxJS's `asyncScheduler` that runs on the given clock. */
export function schedulerForClock(clock: Clock): SchedulerLike {
  return {
    now: () => clock.now(),
    schedule: <T>(work: Work<T>, delay?: number, state?: T) =>
      new ClockAction(clock, work).schedule(state, delay),
  };
}

class ClockAction<T> extends Subscription implements SchedulerAction<T> {
  readonly #clock: Clock;
  readonly #work: Work<T>;
  #timer: unknown;

  constructor(clock: Clock, work: Work<T>) {
    super(() => clock.clearTimeout(this.#timer));
    this.#clock = clock;
    this.#work = work;
  }

  schedule(state?: T, delay = 0): this {
    if (this.closed) return this;
    this.#clock.clearTimeout(this.#timer);
    // As in Node, a timer lasts at least 1 ms. Otherwise `interval(0)` would freeze virtual time.
    this.#timer = this.#clock.setTimeout(() => this.#run(state), delay >= 1 ? delay : 1);
    return this;
  }

  #run(state: T | undefined): void {
    try {
      this.#work.call(this, state);
    } catch (error) {
      this.unsubscribe();
      throw error;
    }
  }
}
