// What one consumer knows of where its values come from. That is certain for a value that arrives
// during an emission. For one that comes after a timer, it is worked out from these.
import { emittingFeed, type AnyFeed, type Consumer } from './feed.js';
import { currentEpoch, nextEpoch, originOf, originsOf, type Origin } from './origin.js';
import { Claim, type Source } from './source.js';

/** Packets that were counted as lost by their origin. A pipeline can bring one twice. */
const lost = new WeakSet<Uint8Array>();

export class Feeders {
  /** The subscriptions that are known to lead here. Some may be mere notifiers, as of `takeUntil`. */
  readonly links = new Set<AnyFeed>();
  /** Those of them that are straight to a NIC. There can be a link of the other kind for each flow. */
  readonly #nicLinks = new Set<AnyFeed>();
  /** Feeds whose values arrive during their emission, so that none is on its way. */
  readonly #direct = new WeakSet<AnyFeed>();
  #lastFeed: AnyFeed | undefined;
  /** The RX queues whose packets have come here. */
  readonly #queues = new Set<Source>();

  /** What links that have since closed emitted, less the values that came outside any emission. */
  #balance = 0;
  #hadValuesInTransit = false;
  #lastPacket: Uint8Array | undefined;
  /** Inside an emission, as for a group, the packet at hand is already this consumer's traffic. */
  readonly #epoch = emittingFeed() ? currentEpoch() : nextEpoch();
  /** For each NIC that it was unsubscribed from, the first epoch after that. */
  readonly #leftAt = new WeakMap<object, number>();

  readonly #consumer: Consumer;

  constructor(consumer: Consumer) {
    this.#consumer = consumer;
  }

  link(feed: AnyFeed): void {
    const { nic } = feed;
    this.links.add(feed);
    if (nic) this.#nicLinks.add(feed);
    // A subscription that comes and goes, as with `repeat`, has not left.
    if (nic && this.#leftAt.has(nic)) this.#leftAt.set(nic, this.#epoch);
    feed.subscriber.add(() => {
      this.links.delete(feed);
      this.#nicLinks.delete(feed);
      if (nic && !this.#leftAt.has(nic)) this.#leftAt.set(nic, nextEpoch());
      if (this.#direct.has(feed)) return;
      this.#balance += feed.emitted;
      this.#hadValuesInTransit ||= feed.emitted > 0;
    });
  }

  close(): void {
    for (const queue of this.#queues) queue.consumers.delete(this.#consumer);
    this.#queues.clear();
  }

  /** Call once for each value that arrives, before anything else. */
  noteArrival(value: unknown): void {
    const feed = emittingFeed();
    if (feed === undefined) this.#balance--;
    else if (feed !== this.#lastFeed) this.#direct.add((this.#lastFeed = feed));
    const queue = feed?.nic
      ? feed.source
      : originOf(Array.isArray(value) ? value[0] : value)?.source;
    if (queue === undefined || this.#queues.has(queue)) return;
    this.#queues.add(queue);
    queue.consumers.add(this.#consumer);
  }

  /** Whether the value that has just arrived was taken from a source that can pause. */
  canPause(value: unknown): 'yes' | 'perhaps' | 'no' {
    if (emittingFeed()) return 'yes';
    const origin = originsOf(value).findLast(({ epoch }) => epoch >= this.#epoch);
    // The same packet again may be the doing of a timer, as with `combineLatest`.
    if (origin && origin.bytes !== this.#lastPacket) {
      this.#lastPacket = origin.bytes;
      return 'yes';
    }
    let inTransit = 0;
    for (const feed of this.links) if (!this.#direct.has(feed)) inTransit += feed.emitted;
    if (inTransit + this.#balance >= 0) return 'yes';
    return origin || inTransit > 0 || this.#hadValuesInTransit ? 'perhaps' : 'no';
  }

  /** For a value that has to wait. Absent if nobody would count its loss. */
  claim(value: unknown): Claim | undefined {
    const feed = emittingFeed();
    const isWindow = feed?.nic !== undefined && Array.isArray(value);
    const packets = feed === undefined || isWindow ? this.#solePackets(value) : [];
    if (packets.length === 0) return feed?.source!.claim()?.keep(feed);
    return new Claim((reason) => {
      for (const { source, bytes } of packets) {
        const others = source.consumers.size - (this.#queues.has(source) ? 1 : 0);
        if (others === 0 && !lost.has(bytes)) source.countLoss(reason, bytes.length);
        lost.add(bytes);
      }
    }, 0);
  }

  isFedBy(nic: object): boolean {
    return [this.#lastFeed, ...this.links].some(
      (feed) => feed?.nic === nic || feed?.source?.isFedBy(nic),
    );
  }

  linkTo(nic: object): AnyFeed | undefined {
    return [...this.#nicLinks].find((feed) => feed.nic === nic);
  }

  /** Of the packets in a value, but for those that the application had stored before. */
  liveOrigins(value: unknown): Origin[] {
    return originsOf(value).filter(
      ({ epoch, nic }) => epoch >= (this.#leftAt.get(nic) ?? this.#epoch),
    );
  }

  /** Links to a `mapAsync`, a socket or an iterable, whose values come here after a timer. */
  relaysInTransit(): AnyFeed[] {
    return [...this.links].filter(
      (feed) => !feed.nic && feed.emitted > 0 && !this.#direct.has(feed),
    );
  }

  /**
   * The whole packets in a value that came after a timer or in a window, if they can have gone
   * nowhere else: there is no telling what another subscriber or consumer did with them.
   */
  #solePackets(value: unknown): Origin[] {
    const packets = this.liveOrigins([value].flat().filter((each) => 'queue' in Object(each)));
    const sole = packets.filter(
      ({ source }) => source.audience === 1 && source.consumers.size === 1,
    );
    return sole.length > 0 && this.relaysInTransit().length > 0 ? [] : sole;
  }
}
