import { Observable } from 'rxjs';
import type { GvnicError } from '../base/errors.js';
import { downstream, subscribeFrom, Valve } from '../streams/valve.js';
import type { Dispatch } from './output.js';

export interface Routing<T> {
  /** Makes a frame of `value`, and settles `dispatch` now or after ARP. Throws for bad input. */
  route(value: T, dispatch: Dispatch): void;
  /** Returns whether the stream goes on without that frame. */
  tolerate(error: GvnicError): boolean;
  /** How many subscriptions to the host's sockets have ever been made. */
  receptions(): number;
}

/** Turns values into addressed frames. TX holds the source back, and so does a wait for ARP. */
export function routed<T>(source: Observable<T>, routing: Routing<T>): Observable<Uint8Array> {
  return new Observable((subscriber) => {
    const { valve: tx, clock } = downstream();
    const valve = new Valve();
    let unrouted = 0;
    let sourceDone = false;
    let fedByRx = false;

    // Holding RX back for ARP would hold back the answer too.
    const adjust = (): void => valve.set(tx?.open !== false && (unrouted === 0 || fedByRx));
    const settle = (): void => {
      if (--unrouted === 0 && sourceDone) subscriber.complete();
      else adjust();
    };
    const dispatch: Dispatch = {
      ready(frame) {
        subscriber.next(frame);
        settle();
      },
      failed(error) {
        if (!routing.tolerate(error)) subscriber.error(error);
        settle();
      },
    };
    const next = (value: T): void => {
      if (subscriber.closed) return;
      unrouted++;
      try {
        routing.route(value, dispatch);
      } catch (error) {
        subscriber.error(error);
      }
      adjust();
    };

    subscriber.add(tx?.changes$.subscribe(adjust));
    adjust();
    const receptions = routing.receptions();
    subscriber.add(
      subscribeFrom({ valve, clock }, source, {
        next,
        error: (error) => subscriber.error(error),
        complete() {
          sourceDone = true;
          if (unrouted === 0) subscriber.complete();
        },
      }),
    );
    fedByRx = routing.receptions() !== receptions;
    adjust();
  });
}
