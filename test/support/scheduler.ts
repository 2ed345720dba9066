import { Subscription } from 'rxjs';

/** An RxJS scheduler on a VirtualClock, for `delay`, `bufferTime` and the like. */
export function schedulerOn(clock) {
  class Action extends Subscription {
    #timer;
    #work;

    constructor(work) {
      super(() => clock.clearTimeout(this.#timer));
      this.#work = work;
    }

    schedule(state, delay = 0) {
      if (!this.closed) this.#timer = clock.setTimeout(() => this.#work.call(this, state), delay);
      return this;
    }
  }
  return {
    now: () => clock.now(),
    schedule: (work, delay, state) => new Action(work).schedule(state, delay),
  };
}
