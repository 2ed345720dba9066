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
import type { Frame } from '../hw/datapath/frames.js';
import type { RouteCallbacks } from './output.js';

export interface Routing<T> {
  /** Makes a frame of `value`, and settles `dispatch` now or after ARP. Throws for bad input. */
  route(value: T, dispatch: RouteCallbacks): void;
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
): Observable<Frame | readonly Frame[]> {
  return new Observable((subscriber) => {
    const gate = consumerOf(subscriber) as ConsumerGate;
    let unrouted = 0;
    let sourceDone = false;
    let routingNow = false;
    /** Collects the frames of a window that need no wait, so that they stay one value. */
    let window: Frame[] | undefined;

    const settle = (): void => {
      if (--unrouted > 0) return;
      if (sourceDone) subscriber.complete();
      else gate.relieve('blocked');
    };
    const flushWindow = (): void => {
      const frames = window;
      window = undefined;
      if (frames) subscriber.next(frames);
    };
    const fail = (error: unknown): void => {
      flushWindow();
      subscriber.error(error);
    };
    const dispatch: RouteCallbacks = {
      ready(frame) {
        // After a wait, this runs inside the ARP reply's emission: do not hold its RX queue back.
        if (routingNow && window) window.push({ data: frame });
        else if (routingNow) subscriber.next(frame);
        else outsideEmission(() => subscriber.next(frame));
        settle();
      },
      failed(error) {
        if (!routing.tolerate(error)) fail(error);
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
        fail(error);
      }
      routingNow = false;
      if (unrouted === 0) return;
      // Holding RX back for ARP would hold back the answer too.
      const fedByRx =
        emittingSubscription()?.from.isFedBy(routing.nic) || gate.isFedBy(routing.nic);
      if (!fedByRx) gate.press('blocked', undefined);
    };
    const nextWindow = (values: readonly T[]): void => {
      window = [];
      for (const value of values) next(value);
      flushWindow();
    };

    return subscribeAs(gate, source, {
      next: (value) => (Array.isArray(value) ? nextWindow(value as T[]) : next(value as T)),
      error: (error) => subscriber.error(error),
      complete() {
        sourceDone = true;
        if (unrouted === 0) subscriber.complete();
      },
    });
  });
}
