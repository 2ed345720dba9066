import { Observable, type Observer } from 'rxjs';
import { isBytes } from '../util/bytes.js';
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

/** Hears what became of one datagram. Exactly one call is made. */
export interface Dispatch extends RouteCallbacks {
  /** The datagram was for this machine, and the kernel has taken it. */
  sentLocally(): void;
}

export interface Routing<T> {
  /** Builds a frame from `value`, and calls `dispatch` now or after ARP. Throws for bad input. */
  route(value: T, dispatch: Dispatch): void;
  /** Returns true to drop the frame that failed and carry on, or false to fail the stream. */
  tolerate(error: GvnicError): boolean;
  /** Called for each frame that is emitted. */
  onRouted(): void;
  onSentLocally(): void;
  /** The NIC that ARP replies arrive on. */
  readonly nic: SourceGroup;
}

/**
 * Turns values, or arrays of them, into addressed frames for a NIC's `sendAll`. While a frame waits
 * for ARP, that `sendAll` holds its source, as it does when TX has no credit.
 */
export function routed<T>(
  source: Observable<T | readonly T[]>,
  routing: Routing<T>,
): Observable<Frame | readonly Frame[]> {
  return new Observable((subscriber) => {
    // An application's own `sendAll`, in a `HostNic`, has no gate, and holds nothing back.
    const gate = consumerOf(subscriber) as ConsumerGate | undefined;
    let pendingRoutes = 0;
    let sourceDone = false;
    let isInRouteCall = false;
    /** Collects the frames of an array that need no ARP, so that they are emitted as one value. */
    let window: Frame[] | undefined;

    const settle = (): void => {
      if (--pendingRoutes > 0) return;
      if (sourceDone) subscriber.complete();
      else gate?.relievePressure('awaiting-arp');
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
    const dispatch: Dispatch = {
      ready(frame) {
        routing.onRouted();
        // After ARP, this runs during the reply's emission, whose RX queue must not be held.
        if (isInRouteCall && window) window.push(isBytes(frame) ? { data: frame } : frame);
        else if (isInRouteCall) subscriber.next(frame);
        else outsideEmission(() => subscriber.next(frame));
        settle();
      },
      failed(error) {
        if (!routing.tolerate(error)) fail(error);
        settle();
      },
      sentLocally() {
        routing.onSentLocally();
        settle();
      },
    };
    const next = (value: T): void => {
      if (subscriber.closed) return;
      pendingRoutes++;
      isInRouteCall = true;
      try {
        routing.route(value, dispatch);
      } catch (error) {
        fail(error);
      }
      isInRouteCall = false;
      if (pendingRoutes === 0) return;
      // Never hold this NIC's own RX while waiting for ARP, since that would block the reply too.
      const fedByRx =
        emittingSubscription()?.from.isFedBy(routing.nic) || gate?.isFedBy(routing.nic);
      if (!fedByRx) gate?.applyPressure('awaiting-arp', undefined);
    };
    const nextWindow = (values: readonly T[]): void => {
      window = [];
      for (const value of values) next(value);
      flushWindow();
    };

    const observer: Observer<T | readonly T[]> = {
      next: (value) => (Array.isArray(value) ? nextWindow(value as T[]) : next(value as T)),
      error: (error) => subscriber.error(error),
      complete() {
        sourceDone = true;
        if (pendingRoutes === 0) subscriber.complete();
      },
    };
    return gate ? subscribeAs(gate, source, observer) : source.subscribe(observer);
  });
}
