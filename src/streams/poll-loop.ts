// The stream under every queue: interrupt → drain within a budget, turn by turn → re-arm.
import { exhaustMap, filter, merge, Observable, of, share, type Subscriber } from 'rxjs';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import type { RxRing, TxRing } from '../hw/rings.js';
import type { LiveQueue } from '../hw/queue-pair.js';

export interface Scheduling {
  readonly clock: Clock;
  readonly poller: Poller;
}

/** How a turn ended. A `held` queue leaves its interrupt off until it is woken. */
export type PollResult = 'worked' | 'idle' | 'held';

/**
 * What `turn` emits, which runs whenever the queue may have work. Errors if the device breaks the
 * protocol.
 */
export function pollLoop<T>(
  { ring, irq, interrupt$ }: LiveQueue<RxRing | TxRing>,
  { clock, poller }: Scheduling,
  wake$: Observable<void>,
  turn: (output: Subscriber<T>) => PollResult,
): Observable<T> {
  const polled = interrupt$ === undefined;
  if (polled) irq.usePolling();
  const signal$ = interrupt$ ?? poller.tick$.pipe(filter(() => ring.hasWork()));

  /** Work that landed just before the re-arm may raise no interrupt, so look once more. */
  const goesToSleep = (): boolean => {
    if (polled) return true;
    irq.arm();
    if (!ring.hasWork()) return true;
    irq.mask();
    return false;
  };

  const drain$ = new Observable<T>((subscriber) => {
    const step = (): void => {
      if (subscriber.closed) return;
      const outcome = turn(subscriber);
      if (subscriber.closed) return;
      if (outcome === 'worked') poller.kick();
      if (ring.fault !== undefined) subscriber.error(deviceFault(ring.fault));
      else if (outcome === 'held' || (outcome === 'idle' && goesToSleep())) subscriber.complete();
      else clock.defer(step);
    };
    if (!polled) irq.mask();
    // Never at once: a wake-up can come from inside the application's own callbacks.
    clock.defer(step);
  });

  return merge(signal$, wake$, of(undefined)).pipe(exhaustMap(() => drain$));
}

function deviceFault(detail: string): GvnicError {
  return new GvnicError('device-fault', `The device broke the protocol: ${detail}.`);
}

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
  kick(): void {
    this.#idleTurns = 0;
    this.#wakeUp?.();
  }
}
