// What went into the driver and what came out, written down outside it.
import { isObservable, tap } from 'rxjs';
import type { Settings } from '../../hw/settings.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import type { Sender, TxQueue } from '../../nic/queues.js';
import { flowHash } from '../../net/packet/flow-hash.js';
import type { Frame, FrameWithOffloads } from '../../hw/frames.js';
import { fromIterable } from '../../streams/from-iterable.js';
import type { SendResult, SendSummary } from '../../streams/tx/send.js';

/** A frame by its contents, and the lane within which it must keep its place. */
export interface LedgerEntry {
  readonly print: string;
  readonly lane: string;
  /** For a frame given to `send`. */
  result?: SendResult;
}

export interface Call {
  readonly name: string;
  settled: boolean;
  /** For `sendAll`: the frames that it pulled, and where it says that they went. */
  taken?: number;
  summary?: SendSummary;
}

/** Two 32-bit hashes and the length, which tell frames apart without keeping them. */
export function fingerprint(bytes: Uint8Array): string {
  let [first, second] = [0x811c9dc5, 0];
  for (let at = 0; at < bytes.length; at++) {
    first = Math.imul(first ^ bytes[at]!, 0x01000193);
    second = (Math.imul(second, 0x9e3779b1) + first) | 0;
  }
  return `${bytes.length}:${first >>> 0}:${second >>> 0}`;
}

export class Ledger {
  readonly submitted: LedgerEntry[] = [];
  readonly left: string[] = [];
  readonly arrived: string[] = [];
  readonly delivered: LedgerEntry[] = [];
  readonly calls: Call[] = [];
  /** The settings that the application asked for and was granted. */
  settings: Settings = {};
  /** A device need not take the MTU. */
  mtuAnnounced = true;
  /** Bursts or offloads put frames on the wire whose bytes are not known here. */
  opaqueTx = false;
  /** The device merged frames, so packets need not equal arrivals. */
  opaqueRx = false;

  /** What the NIC has said that it goes without is no longer owed. */
  note(event: NicEvent): void {
    if (event.type === 'admin' && event.command === 'setDriverParameter')
      this.mtuAnnounced = event.status === 'passed';
    if (event.type !== 'degraded') return;
    const lost = event.feature === 'rss' ? ['rssKey', 'rssTable'] : [event.feature];
    this.settings = {
      ...this.settings,
      ...Object.fromEntries(lost.map((name) => [name, undefined])),
    };
  }

  /** Wraps the NIC, and records the calls to it. */
  watch(nic: Nic): Nic {
    const tracked =
      <Args extends unknown[], T>(name: string, method: (...args: Args) => Promise<T>) =>
      (...args: Args): Promise<T> =>
        this.#track({ name, settled: false }, method(...args));
    const configure = async (changes: Settings): Promise<void> => {
      this.opaqueRx ||= changes.rsc === true;
      await nic.configure(changes);
      this.settings = { ...this.settings, ...changes };
    };
    const overrides: Partial<Nic> = {
      ...this.#watchSender(nic),
      configure: tracked('configure', configure),
      reset: tracked('reset', () => nic.reset()),
      close: tracked('close', () => nic.close()),
    };
    const watched = Object.create(nic, Object.getOwnPropertyDescriptors(overrides)) as Nic;
    return Object.defineProperty(watched, 'tx', {
      get: () => nic.tx.map((queue) => this.#watchQueue(queue)),
    });
  }

  #watchQueue(queue: TxQueue): TxQueue {
    const sendBurst: TxQueue['sendBurst'] = (write) => {
      this.opaqueTx = true;
      return queue.sendBurst(write);
    };
    return { ...queue, ...this.#watchSender(queue, `queue ${queue.index}`), sendBurst };
  }

  #watchSender(sender: Sender, lane?: string): Sender {
    return {
      send: (frame) => {
        const entry = this.#submit(frame, lane);
        const noted = sender.send(frame).then((result) => (entry.result = result));
        return this.#track({ name: 'send', settled: false }, noted);
      },
      sendAll: (source, options) => {
        const call: Call = { name: 'sendAll', settled: false, taken: 0 };
        // Streams wait their turn apart from each other, so each has lanes of its own.
        const stream = `stream ${this.calls.length}`;
        const noted$ = (isObservable(source) ? source : fromIterable(source)).pipe(
          tap((frame) => {
            call.taken!++;
            this.#submit(frame, lane, stream);
          }),
        );
        return this.#track(
          call,
          sender.sendAll(noted$, options).then((summary) => (call.summary = summary)),
        );
      },
    };
  }

  #submit(frame: Frame, lane: string | undefined, stream = ''): LedgerEntry {
    const { data = frame, mss, fillChecksums } = (frame ?? {}) as Partial<FrameWithOffloads>;
    if (!(data instanceof Uint8Array) || mss || fillChecksums) {
      this.opaqueTx = true;
      return { print: '', lane: '' };
    }
    const entry = { print: fingerprint(data), lane: `${stream} ${lane ?? flowHash(data)}` };
    this.submitted.push(entry);
    return entry;
  }

  #track<T>(call: Call, promise: Promise<T>): Promise<T> {
    this.calls.push(call);
    const note = (): void => void (call.settled = true);
    promise.then(note, note);
    return promise;
  }
}
