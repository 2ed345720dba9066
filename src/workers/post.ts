// A member at work: the rings and pools that it was given, and how they are taken back.
import type { ResolvedConfig } from '../hw/control/config.js';
import type { PairDescription } from '../hw/datapath/queue-pair.js';
import type { Session } from '../hw/control/session.js';
import { countUnreadPackets } from '../hw/datapath/unread-packets.js';
import type { ResetCounts, PairSnapshot } from '../streams/queue.js';
import { framesInFlight, writeOff } from './journal.js';
import type { Member } from './member.js';

export const NO_COUNTS: ResetCounts = { sent: 0, unconfirmed: 0, waiting: 0, kept: 0 };
let serial = 0;

export class Post {
  /** Names its pools, which no other thread may be given. */
  readonly id = ++serial;
  readonly member: Member;
  /** By bus address, the pools in which it may have buffers. */
  pools = new Set<number>();
  /** Resolves when the thread has posted its RX buffers and has the last filter, or is gone. */
  attached: Promise<unknown> = Promise.resolve();
  snapshots: ReadonlyMap<number, PairSnapshot> = new Map();

  /** On PCI, memory that is freed stays mapped only while this thread has a view of it. */
  readonly #blocks = new Set<Uint8Array>();
  #rings: { session: Session; pairs: PairDescription[] } | undefined;
  #recall: Promise<ResetCounts> | undefined;

  constructor(member: Member) {
    this.member = member;
  }

  attach(session: Session): void {
    const { member } = this;
    const pairs = session.describePairs().filter(({ index }) => session.owners[index] === this.id);
    if (pairs.length === 0) return;
    const refs = pairs.flatMap(({ tx, rx, eventCounters, headers }) =>
      [tx, rx]
        .flatMap(({ submissions, completions, buffers }) => [submissions, completions, buffers])
        .concat(eventCounters, headers?.buffers),
    );
    const regions = refs.flatMap((ref) => (ref ? [session.share(ref)] : []));
    for (const { block } of regions) this.#blocks.add(block);
    for (const { index, rx } of pairs) {
      this.pools.add(rx.buffers.address);
      member.journal.pairs.get(index)!.progress.completions = 0;
    }
    const vectors = session.limits.hasInterrupts
      ? pairs.flatMap(({ tx, rx }) => [tx.vector, rx.vector])
      : [];
    const { config, tuning } = session;
    const epoch = (member.journal.epoch = ++serial);
    [this.#rings, this.#recall] = [{ session, pairs }, undefined];
    this.attached = member.hear('attached');
    member.tell({
      type: 'attach',
      epoch,
      pairs,
      config,
      tuning,
      regions: regions.map(({ region }) => region),
      interrupts: new Map(vectors.map((vector) => [vector, member.share.route(vector)])),
    });
  }

  /** A thread with no rings gets the filter with its next ones. */
  setFilter(program: ResolvedConfig['filter']): void {
    const { member } = this;
    if (member.journal.epoch === 0) return;
    const order = { type: 'filter', program, serial: ++serial } as const;
    // It answers in order, so this answer stands for those before it too.
    this.attached = member.hear('filtering', (report) => report.serial === order.serial);
    member.tell(order);
  }

  /** From this moment it posts no frame and rings no doorbell, however busy it is. */
  stop(): void {
    this.member.journal.epoch = 0;
    this.member.tell({ type: 'stop' });
    this.snapshots = new Map();
  }

  /** Resolves when the thread has read its rings for the last time, or cannot touch them any more. */
  recall(): Promise<ResetCounts> {
    return (this.#recall ??= this.#retire());
  }

  /** For a thread that is gone, once it has been recalled. */
  writeOff(): void {
    for (const pair of this.member.journal.pairs.values()) writeOff(pair, 0);
  }

  async #retire(): Promise<ResetCounts> {
    const { member } = this;
    const rings = this.#rings;
    if (rings === undefined) return NO_COUNTS;
    this.#rings = undefined;
    member.tell({ type: 'retire' });
    const report = await member.hear('retired');
    if (report) {
      this.pools = new Set(report.pools);
      return report.counts;
    }
    if (member.isStuck) rings.session.keepMemory();
    let unconfirmed = 0;
    for (const description of rings.pairs) {
      const pair = member.journal.pairs.get(description.index)!;
      const ring = rings.session.memory(description.rx.completions!).bytes;
      unconfirmed += framesInFlight(pair);
      writeOff(pair, countUnreadPackets(description, ring, pair.progress.completions));
    }
    return { ...NO_COUNTS, unconfirmed };
  }
}
