// Keeps a NIC's last events for those who come asking later, and tells diagnostics tools of each.
import { ReplaySubject, type Observable } from 'rxjs';
import { isError } from '../util/errors.js';
import { isolate } from '../streams/backpressure/multicast.js';
import type { NicEvent } from './events.js';

const EVENT_HISTORY = 256;

const channel = globalThis.process
  ?.getBuiltinModule?.('node:diagnostics_channel')
  .channel('gvnic:lifecycle');

/** `openNic` has no NIC to return when it fails, so the history goes with its error. */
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

  /** Lets `historyOf` find these events from the error that they ended in. */
  attachTo(error: Error): void {
    histories.set(error, this.events$);
  }

  close(): void {
    this.#events.complete();
  }
}

/** The last events of a NIC, or of the NIC that failed with an error. */
export function historyOf(subject: Error | { readonly events$: Observable<NicEvent> }): NicEvent[] {
  const events: NicEvent[] = [];
  const events$ = isError(subject) ? histories.get(subject) : subject.events$;
  events$?.subscribe((event) => events.push(event)).unsubscribe();
  return events;
}
