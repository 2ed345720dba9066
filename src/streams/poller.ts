import { Observable, share } from 'rxjs';
import type { Clock } from '../util/clock.js';

/** Turns of the event loop spent looking at idle rings before backing off to a timer. */
const SPIN_TURNS = 1000;
const IDLE_POLL_MS = 1;

/** Stands in for interrupts: ticks on every turn of the event loop, and slowly when all is idle. */
export class Poller {
  readonly tick$: Observable<void>;
  #idleTurns = 0;
  #wakeUp: (() => void) | undefined;

  constructor(clock: Clock) {
    this.tick$ = new Observable<void>((subscriber) => {
      let timer: unknown;
      const tick = (): void => {
        if (subscriber.closed) return;
        this.#wakeUp = undefined;
        subscriber.next();
        if (subscriber.closed) return;
        if (++this.#idleTurns < SPIN_TURNS) return clock.defer(tick);
        timer = clock.setTimeout(tick, IDLE_POLL_MS);
        this.#wakeUp = () => {
          this.#wakeUp = undefined;
          clock.clearTimeout(timer);
          clock.defer(tick);
        };
      };
      clock.defer(tick);
      return () => {
        this.#wakeUp = undefined;
        clock.clearTimeout(timer);
      };
    }).pipe(share());
  }

  /** Says that a queue is busy, so more work is likely soon. */
  stir(): void {
    this.#idleTurns = 0;
    this.#wakeUp?.();
  }
}
