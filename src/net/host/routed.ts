import { Observable } from 'rxjs';
import type { GvnicError } from '../../util/errors.js';
import { apart, consumerOf, emittingFeed, subscribeAs } from '../../streams/backpressure/feed.js';
import type { Intake } from '../../streams/backpressure/intake.js';
import type { Dispatch } from './output.js';

export interface Routing<T> {
  /** Makes a frame of `value`, and settles `dispatch` now or after ARP. Throws for bad input. */
  route(value: T, dispatch: Dispatch): void;
  /** Returns whether the stream goes on without that frame. */
  tolerate(error: GvnicError): boolean;
  /** The NIC that ARP's answers arrive on, as its `packets$`. */
  readonly nic: object;
}

/**
 * Turns values into addressed frames, for a NIC's `sendAll`. A wait for ARP has that call hold the
 * source back, as a lack of TX credit does.
 */
export function routed<T>(source: Observable<T>, routing: Routing<T>): Observable<Uint8Array> {
  return new Observable((subscriber) => {
    const intake = consumerOf(subscriber) as Intake;
    let unrouted = 0;
    let sourceDone = false;
    let routingNow = false;

    const settle = (): void => {
      if (--unrouted > 0) return;
      if (sourceDone) subscriber.complete();
      else intake.relieve('blocked');
    };
    const dispatch: Dispatch = {
      ready(frame) {
        // After a wait, this runs inside the ARP reply's emission: do not hold its RX queue back.
        if (routingNow) subscriber.next(frame);
        else apart(() => subscriber.next(frame));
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
      routingNow = true;
      try {
        routing.route(value, dispatch);
      } catch (error) {
        subscriber.error(error);
      }
      routingNow = false;
      if (unrouted === 0) return;
      // Holding RX back for ARP would hold back the answer too.
      const fedByRx = emittingFeed()?.source?.isFedBy(routing.nic) || intake.isFedBy(routing.nic);
      if (!fedByRx) intake.press('blocked', undefined);
    };

    return subscribeAs(intake, source, {
      next,
      error: (error) => subscriber.error(error),
      complete() {
        sourceDone = true;
        if (unrouted === 0) subscriber.complete();
      },
    });
  });
}
