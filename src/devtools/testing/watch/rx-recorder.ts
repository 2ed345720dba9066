import type { Packet, RxBurst } from '../../../streams/rx/burst.js';
import { CallSite } from '../call-site.js';
import type { NicLog, NicUser, ReceivedPacket } from './nic-log.js';
import { contentHash } from './hashes.js';

export function burstFrameBytes(burst: RxBurst, index: number): Uint8Array {
  const offset = burst.offset(index);
  return burst.bytes(index).subarray(offset, offset + burst.length(index));
}

/** Logs each received packet once, however many subscribers get it, in a burst or as a copy. */
export class RxRecorder {
  readonly #log: NicLog;
  readonly #seen = new WeakMap<Packet | RxBurst, ReceivedPacket[]>();
  /** For each queue, the frames of its last burst that `packets$` has yet to emit, in reverse. */
  readonly #pendingCopies: ReceivedPacket[][] = [];
  readonly #isScript: () => boolean;

  constructor(log: NicLog, isScript: () => boolean) {
    this.#isScript = isScript;
    this.#log = log;
  }

  recordPacket(packet: Packet, by: NicUser): void {
    const { data, queue, mss } = packet;
    let record = this.#seen.get(packet)?.[0];
    if (record === undefined) {
      const hash = contentHash(data);
      record = this.#findBurstFrame(queue, hash) ?? this.#log.noteReceived(data, queue, mss, hash);
      this.#seen.set(packet, [record]);
    }
    if (by === 'app') this.#markReachedApp(record, data);
  }

  recordBurst(burst: RxBurst, by: NicUser): void {
    const records = this.#seen.get(burst) ?? this.#noteBurst(burst);
    if (by === 'app')
      records.forEach((each, at) => this.#markReachedApp(each, burstFrameBytes(burst, at)));
  }

  #noteBurst(burst: RxBurst): ReceivedPacket[] {
    const { queue, count } = burst;
    const records = Array.from({ length: count }, (_, index) => {
      const data = burstFrameBytes(burst, index);
      return this.#log.noteReceived(data, queue, burst.mss(index), contentHash(data));
    });
    this.#seen.set(burst, records);
    const isCopied = [...this.#log.subscriptions].some(
      ({ receives }) => receives?.kind === 'packets' && (receives.queue ?? queue) === queue,
    );
    this.#pendingCopies[queue] = isCopied ? records.toReversed() : [];
    this.#watchRetain(burst);
    return records;
  }

  /** Finds the burst frame that a packet was copied from, past frames that nobody got a copy of. */
  #findBurstFrame(queue: number, hash: string): ReceivedPacket | undefined {
    const due = this.#pendingCopies[queue] ?? [];
    while (due.length > 0 && due.at(-1)!.hash !== hash) due.pop();
    return due.pop();
  }

  #markReachedApp(record: ReceivedPacket, data: Uint8Array): void {
    if (record.reachedApp) return;
    record.reachedApp = true;
    this.#log.appReceived$.next({ ...record, data });
  }

  #watchRetain(burst: RxBurst): void {
    const { retained } = this.#log;
    const retain = burst.retain.bind(burst);
    burst.retain = () => {
      if (this.#isScript()) return retain();
      const [release, site] = [retain(), new CallSite()];
      retained.add(site);
      return () => {
        retained.delete(site);
        release();
      };
    };
  }
}
