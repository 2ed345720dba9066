// Wraps a NIC as an XState actor, for use in the application's own machine.
import { Observable } from 'rxjs';
import { fromEventObservable, type ObservableActorLogic } from 'xstate';
import { checkKeys } from '../util/checks.js';
import type { Pluggable } from '../hw/bus.js';
import type { NicEvent, NicState } from './events.js';
import { historyOf } from './flight-recorder.js';
import type { Nic } from './nic.js';
import { openNic } from './open.js';
import type { NicOptions } from './options.js';

/** The arguments of `openNic`. */
export interface NicActorInput {
  readonly device: Pluggable | string;
  readonly options?: NicOptions | undefined;
}

/** The events that `nicActor` sends to its parent. `nic.opened` is first. Packets are not sent. */
export type NicActorEvent =
  | { readonly type: 'nic.opened'; readonly nic: Nic }
  | { readonly type: 'nic.state'; readonly state: NicState }
  | { readonly type: 'nic.link'; readonly up: boolean }
  | { readonly type: 'nic.event'; readonly event: NicEvent };

/**
 * For each device, a promise that resolves when its last actor has ended, with the NIC if that
 * would not close. The next actor waits for it, since a state can be re-entered during the close.
 */
const lastRuns = new Map<Pluggable | string, Promise<Nic | undefined>>();

function run(input: NicActorInput): Observable<NicActorEvent> {
  return new Observable((subscriber) => {
    checkKeys("nicActor's input", input, ['device', 'options']);
    const { device, options = {} } = input;
    const opening = new AbortController();
    const signal = AbortSignal.any([opening.signal, ...(options.signal ? [options.signal] : [])]);
    const stopped = new Promise<void>((resolve) => subscriber.add(() => resolve()));
    let nic: Nic | undefined;
    subscriber.add(() => nic ?? opening.abort());

    const use = async (): Promise<Nic | undefined> => {
      let unclosed = await lastRuns.get(device);
      try {
        await unclosed?.close();
        unclosed = nic = await openNic(device, { ...options, signal });
        subscriber.next({ type: 'nic.opened', nic });
        if (!subscriber.closed) subscriber.add(eventsOf(nic).subscribe(subscriber));
        await stopped;
        await nic.close();
      } catch (error) {
        subscriber.error(error);
      }
      if (unclosed && unclosed.state !== 'closed') return unclosed;
      if (lastRuns.get(device) === ended) lastRuns.delete(device);
      return undefined;
    };
    const ended = use();
    lastRuns.set(device, ended);
  });
}

/** Returns the NIC's events. The stream errors if the NIC fails, and completes when it closes. */
function eventsOf(nic: Nic): Observable<NicActorEvent> {
  return new Observable((subscriber) => {
    // Skip the events of the first bring-up, which `events$` replays.
    let past = historyOf(nic).length;
    subscriber.add(
      nic.events$.subscribe((event) => past-- > 0 || subscriber.next({ type: 'nic.event', event })),
    );
    subscriber.add(nic.link$.subscribe((up) => subscriber.next({ type: 'nic.link', up })));
    subscriber.add(
      nic.state$.subscribe({
        next(state) {
          subscriber.next({ type: 'nic.state', state });
          if (state === 'failed') subscriber.error(failureOf(nic));
        },
        complete: () => subscriber.complete(),
      }),
    );
  });
}

/** Gets a failed NIC's error from `packets$`, which gives it to each new subscriber at once. */
function failureOf(nic: Nic): unknown {
  let failure: unknown;
  nic.packets$.subscribe({ error: (error) => (failure = error) });
  return failure;
}

/**
 * Actor logic that opens a NIC, and closes it when the state that invoked it is left. It errors if
 * the NIC does not open or fails, and is done if something else closes the NIC.
 *
 * @example
 * online: { invoke: { src: nicActor, input: { device }, onError: 'offline' } }
 */
export const nicActor: ObservableActorLogic<NicActorEvent, NicActorInput> = fromEventObservable(
  ({ input }) => run(input),
);
