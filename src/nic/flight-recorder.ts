// Keeps a NIC's recent events for late subscribers, and publishes each on a diagnostics channel.
import { ReplaySubject, type Observable } from 'rxjs';
import { isError } from '../util/errors.js';
import { isolate } from '../streams/backpressure/multicast.js';
import type { NicEvent } from './events.js';

const EVENT_HISTORY = 256;

const channel = globalThis.process
  ?.getBuiltinModule?.('node:diagnostics_channel')
  .channel('gvnic:lifecycle');

/** The events that led to each error. A failed `openNic` returns no NIC to read them from. */
const histories = new WeakMap<Error, Observable<NicEvent>>();

export class FlightRecorder {
  readonly #events = new ReplaySubject<NicEvent>(EVENT_HISTORY);
  readonly events$: Observable<NicEvent> = isolate(this.#events);
  readonly #device: string;

  constructor(device: string) {
    this.#device = device;
  }

  record(event: NicEvent): void {
    if (channel?.hasSubscribers) channel.publish({ device: this.#device, event });
    this.#events.next(event);
  }

  /** Lets `historyOf(error)` find this NIC's events. */
  attachTo(error: Error): void {
    histories.set(error, this.events$);
  }

  close(): void {
    this.#events.complete();
  }
}

/** Returns the recent events of a NIC. Given an error, returns those of the NIC that it failed. */
export function historyOf(subject: Error | { readonly events$: Observable<NicEvent> }): NicEvent[] {
  const events: NicEvent[] = [];
  const events$ = isError(subject) ? histories.get(subject) : subject.events$;
  events$?.subscribe((event) => events.push(event)).unsubscribe();
  return events;
}
