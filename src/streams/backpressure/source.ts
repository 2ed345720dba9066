// Backpressure. RxJS cannot slow a producer, so a full consumer pauses its sources directly, and
// the operators between them take no part. Start here, then read consumer-gate.ts for the rules.
import type { Claim, WaitingCounts } from './claim.js';

/** A consumer, as snapshots and the page show it. */
export interface ConsumerInfo {
  readonly id: number;
  readonly name: string;
  /** How many values wait in the consumer's queue. */
  readonly waiting: number;
  /** Whether the consumer is a `sendAll`, and so waits for TX. */
  readonly sends: boolean;
  /** The next consumer in the pipeline, if this one passes values on, as `mapAsync` does. */
  readonly downstream: ConsumerInfo | undefined;
}

/** Describes a consumer that is holding (pausing) a source. */
export interface Hold {
  readonly consumer: string;
  readonly id?: number;
  /** A token that changes whenever the consumer makes progress, and differs between consumers. */
  readonly progress: string;
  /** If the hold rests on a guess, the name of the consumer that guessed. */
  readonly guessedBy?: string;
}

export interface Holder {
  /** Returns the consumers that hold `source`: this holder, or those that hold it in turn. */
  holds(source: Source): Hold[];
}

export interface UnsubscribeListener {
  onUnsubscribed(source: Source, subscription: object): void;
}

/** Something that a consumer can hold: one source, or all the RX queues of a NIC. */
export interface Pausable {
  readonly members: readonly Source[];
  /** How many values the members have emitted. */
  readonly emitted: number;
  /** The NIC that the values are received on. Only RX queues and sockets have one. */
  readonly nic: SourceGroup | undefined;
  hold(holder: Holder): void;
  release(holder: Holder): void;
  /** Whether the values come from the packets of `nic`, or of any NIC if `nic` is omitted. */
  isFedBy(nic?: SourceGroup): boolean;
}

export interface SourceOptions {
  /** Called when `held` has changed. */
  readonly onChange: (held: boolean) => void;
  readonly nic?: SourceGroup;
  readonly isQueue?: boolean;
  /** The output of `mapAsync` sets this, to answer with the NICs that feed its input. */
  readonly isFedBy?: Pausable['isFedBy'];
}

/** A producer that can pause: an RX queue, a socket, a TAP, an iterable or `mapAsync`'s output. */
export class Source implements Pausable {
  held = false;
  emitted = 0;
  /** The claim on the packet that is being emitted, if that packet's loss would be counted. */
  claim: Claim | undefined;
  claimedValue: unknown;
  /** For an RX queue: counts its packets that wait in consumers. */
  waiting: WaitingCounts | undefined;
  readonly nic: SourceGroup | undefined;
  /** Whether this source is an RX queue. */
  readonly isQueue: boolean;
  /** For an RX queue: the open consumers that its packets have reached, directly or not. */
  readonly consumers = new Set<ConsumerInfo>();
  /** For an iterable: the RX queues whose packets it has emitted, perhaps after storing them. */
  readonly queuesCarried = new WeakSet<Source>();
  /** These listeners are called when any subscription to this source ends. */
  readonly unsubscribeListeners = new Set<UnsubscribeListener>();

  readonly #options: SourceOptions;
  readonly #holders = new Set<Holder>();

  constructor(options: SourceOptions) {
    this.#options = options;
    this.nic = options.nic;
    this.isQueue = options.isQueue ?? false;
  }

  get members(): readonly Source[] {
    return [this];
  }

  hold(holder: Holder): void {
    this.#holders.add(holder);
    this.#update();
  }

  release(holder: Holder): void {
    this.#holders.delete(holder);
    this.#update();
  }

  holds(): Hold[] {
    return [...this.#holders].flatMap((holder) => holder.holds(this));
  }

  isFedBy(nic?: SourceGroup): boolean {
    if (this.nic) return nic === undefined || nic === this.nic;
    return this.#options.isFedBy?.(nic) ?? false;
  }

  /** Whether packets of an RX queue may have come through this relay or iterable. */
  carries(queue: Source): boolean {
    return this.queuesCarried.has(queue) || this.isFedBy(queue.nic);
  }

  #update(): void {
    if (this.held === this.#holders.size > 0) return;
    this.held = !this.held;
    this.#options.onChange(this.held);
  }
}

/**
 * The RX queues of one NIC. Backpressure also uses this object as the NIC's identity. A hold on the
 * group also applies to queues that are added later.
 */
export class SourceGroup implements Pausable {
  readonly members: Source[] = [];
  readonly nic: SourceGroup = this;
  readonly #holders = new Set<Holder>();

  get emitted(): number {
    return this.members.reduce((sum, { emitted }) => sum + emitted, 0);
  }

  add(onChange: SourceOptions['onChange']): Source {
    const source = new Source({ onChange, nic: this, isQueue: true });
    this.members.push(source);
    for (const holder of this.#holders) source.hold(holder);
    return source;
  }

  hold(holder: Holder): void {
    this.#holders.add(holder);
    for (const source of this.members) source.hold(holder);
  }

  release(holder: Holder): void {
    this.#holders.delete(holder);
    for (const source of this.members) source.release(holder);
  }

  isFedBy(nic?: SourceGroup): boolean {
    return nic === undefined || nic === this;
  }
}
