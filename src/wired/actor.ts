// Wraps a NIC as an XState actor, for use in the application's own machine.
import { Observable } from 'rxjs';
import { fromEventObservable, type ObservableActorLogic } from 'xstate';
import { checkKeys } from '../util/checks.js';
import type { Pluggable } from '../hw/bus.js';
import type { NicEvent, NicState } from '../nic/events.js';
import { historyOf } from '../nic/flight-recorder.js';
import type { Nic } from '../nic/nic.js';
import { openNic } from '../nic/open.js';
import type { WiredNicOptions } from './open.js';

/** The input of `nicActor`, which says which NIC to open. */
export interface NicActorInput {
  /**
   * The device to open: a model, or a string that names a wire or a device, as in `openNicOn`. It
   * may also be a NIC that is already open. The actor then ignores `options`, and still closes the
   * NIC when it stops.
   */
  readonly device: Pluggable | string | Nic;
  /** The options to open the NIC with, as in `openNicOn`. Default: none. */
  readonly options?: WiredNicOptions | undefined;
}

/**
 * The events that `nicActor` sends to its parent. `nic.opened` comes first, and carries the NIC.
 * `nic.state`, `nic.link` and `nic.event` follow the NIC's `state$`, `link$` and `events$`. Packets
 * are not sent as events.
 */
export type NicActorEvent =
  | { readonly type: 'nic.opened'; readonly nic: Nic }
  | { readonly type: 'nic.state'; readonly state: NicState }
  | { readonly type: 'nic.link'; readonly up: boolean }
  | { readonly type: 'nic.event'; readonly event: NicEvent };

/**
 * For each device, a promise that resolves when its last actor has ended, with the NIC if that
 * would not close. The next actor waits for it, since a state can be re-entered during the close.
 */
const lastRuns = new Map<NicActorInput['device'], Promise<OpenedNic | undefined>>();

interface OpenedNic {
  readonly nic: Nic;
  readonly close: () => Promise<void>;
}

async function open(device: NicActorInput['device'], options: WiredNicOptions): Promise<OpenedNic> {
  // The wires are loaded only for text, because they need Node.
  if (typeof device === 'string') return (await import('./open.js')).openNicOn(device, options);
  const nic =
    'packets$' in Object(device) ? (device as Nic) : await openNic(device as Pluggable, options);
  return { nic, close: () => nic.close() };
}

function run(input: NicActorInput): Observable<NicActorEvent> {
  return new Observable((subscriber) => {
    checkKeys("nicActor's input", input, ['device', 'options']);
    const { device, options = {} } = input;
    const opening = new AbortController();
    const signal = AbortSignal.any([opening.signal, ...(options.signal ? [options.signal] : [])]);
    const stopped = new Promise<void>((resolve) => subscriber.add(() => resolve()));
    let opened: OpenedNic | undefined;
    subscriber.add(() => opened ?? opening.abort());

    const use = async (): Promise<OpenedNic | undefined> => {
      let unclosed = await lastRuns.get(device);
      try {
        await unclosed?.close();
        unclosed = opened = await open(device, { ...options, signal });
        const { nic } = opened;
        subscriber.next({ type: 'nic.opened', nic });
        if (!subscriber.closed) subscriber.add(eventsOf(nic).subscribe(subscriber));
        await stopped;
        await opened.close();
      } catch (error) {
        subscriber.error(error);
      }
      if (unclosed && unclosed.nic.state !== 'closed') return unclosed;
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
 * XState actor logic that runs a NIC inside your own machine. It opens the NIC when it is invoked,
 * and closes the NIC when the invoking state is left. The actor errors if the NIC does not open or
 * later fails, and is done if something else closes the NIC.
 *
 * @example
 * online: { invoke: { src: nicActor, input: { device }, onError: 'offline' } }
 */
export const nicActor: ObservableActorLogic<NicActorEvent, NicActorInput> = fromEventObservable(
  ({ input }) => run(input),
);
