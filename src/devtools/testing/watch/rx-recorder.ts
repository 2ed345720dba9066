import type { Packet, RxBurst } from '../../../streams/rx/burst.js';
import { CallSite } from '../call-site.js';
import type { Ledger, Party, Receipt } from './nic-log.js';
import { fingerprint } from './hashes.js';

export function bytesIn(burst: RxBurst, index: number): Uint8Array {
  const offset = burst.offset(index);
  return burst.bytes(index).subarray(offset, offset + burst.length(index));
}

/** Writes each packet down once, however many subscribers get it, in a burst or as a copy. */
export class Receipts {
  readonly #ledger: Ledger;
  readonly #seen = new WeakMap<Packet | RxBurst, Receipt[]>();
  /** For each queue, the frames of its last burst whose copies are still to come, the next one last. */
  readonly #copiesDue: Receipt[][] = [];

  readonly #isScript: () => boolean;

  constructor(ledger: Ledger, isScript: () => boolean) {
    this.#isScript = isScript;
    this.#ledger = ledger;
  }

  seePacket(packet: Packet, by: Party): void {
    const { data, queue, mss } = packet;
    let receipt = this.#seen.get(packet)?.[0];
    if (receipt === undefined) {
      const print = fingerprint(data);
      receipt = this.#originalOf(queue, print) ?? this.#ledger.noteReceipt(data, queue, mss, print);
      this.#seen.set(packet, [receipt]);
    }
    if (by === 'app') this.#reachApp(receipt, data);
  }

  seeBurst(burst: RxBurst, by: Party): void {
    const receipts = this.#seen.get(burst) ?? this.#noteBurst(burst);
    if (by === 'app') receipts.forEach((each, at) => this.#reachApp(each, bytesIn(burst, at)));
  }

  #noteBurst(burst: RxBurst): Receipt[] {
    const { queue, count } = burst;
    const receipts = Array.from({ length: count }, (_, index) => {
      const data = bytesIn(burst, index);
      return this.#ledger.noteReceipt(data, queue, burst.mss(index), fingerprint(data));
    });
    this.#seen.set(burst, receipts);
    const isCopied = [...this.#ledger.subscriptions].some(
      ({ receives }) => receives?.kind === 'packets' && (receives.queue ?? queue) === queue,
    );
    this.#copiesDue[queue] = isCopied ? receipts.toReversed() : [];
    this.#watchRetain(burst);
    return receipts;
  }

  /** Copies are skipped while nobody subscribes to them. */
  #originalOf(queue: number, print: string): Receipt | undefined {
    const due = this.#copiesDue[queue] ?? [];
    while (due.length > 0 && due.at(-1)!.print !== print) due.pop();
    return due.pop();
  }

  #reachApp(receipt: Receipt, data: Uint8Array): void {
    if (receipt.reachedApp) return;
    receipt.reachedApp = true;
    this.#ledger.appReceived$.next({ ...receipt, data });
  }

  #watchRetain(burst: RxBurst): void {
    const { retained } = this.#ledger;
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
