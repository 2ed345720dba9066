import { Observable } from 'rxjs';
import type { GvnicError } from '../util/errors.js';
import type { ConsumerGate } from '../streams/backpressure/consumer-gate.js';
import type { SourceGroup } from '../streams/backpressure/source.js';
import {
  consumerOf,
  emittingSubscription,
  outsideEmission,
  subscribeAs,
} from '../streams/backpressure/subscription.js';
import type { Dispatch } from './output.js';

export interface Routing<T> {
  /** Makes a frame of `value`, and settles `dispatch` now or after ARP. Throws for bad input. */
  route(value: T, dispatch: Dispatch): void;
  /** Returns whether the stream goes on without that frame. */
  tolerate(error: GvnicError): boolean;
  /** The NIC that ARP's answers arrive on. */
  readonly nic: SourceGroup;
}

/**
 * Turns values, and windows of them, into addressed frames, for a NIC's `sendAll`. A wait for ARP has that call hold the
 * source back, as a lack of TX credit does.
 */
export function routed<T>(
  source: Observable<T | readonly T[]>,
  routing: Routing<T>,
): Observable<Uint8Array> {
  return new Observable((subscriber) => {
    const gate = consumerOf(subscriber) as ConsumerGate;
    let unrouted = 0;
    let sourceDone = false;
    let routingNow = false;

    const settle = (): void => {
      if (--unrouted > 0) return;
      if (sourceDone) subscriber.complete();
      else gate.relieve('blocked');
    };
    const dispatch: Dispatch = {
      ready(frame) {
        // After a wait, this runs inside the ARP reply's emission: do not hold its RX queue back.
        if (routingNow) subscriber.next(frame);
        else outsideEmission(() => subscriber.next(frame));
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
      const fedByRx =
        emittingSubscription()?.from.isFedBy(routing.nic) || gate.isFedBy(routing.nic);
      if (!fedByRx) gate.press('blocked', undefined);
    };

    return subscribeAs(gate, source, {
      next: (value) => (Array.isArray(value) ? (value as T[]).forEach(next) : next(value as T)),
      error: (error) => subscriber.error(error),
      complete() {
        sourceDone = true;
        if (unrouted === 0) subscriber.complete();
      },
    });
  });
}
