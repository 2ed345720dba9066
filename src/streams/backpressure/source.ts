// Backpressure. RxJS cannot slow a producer, so a full consumer pauses its sources directly, and
// the operators between them take no part. Start here, then read consumer-gate.ts for the rules.
import type { Claim } from './claim.js';

/** A consumer, as snapshots and the page show it. */
export interface ConsumerInfo {
  readonly id: number;
  readonly name: string;
  /** How many values wait for it. */
  readonly waiting: number;
  /** Whether it is a `sendAll`, and so waits for TX. */
  readonly sends: boolean;
  /** The consumer that it feeds, if it is a relay. */
  readonly downstream: ConsumerInfo | undefined;
}

/** A consumer that is keeping a source waiting. */
export interface Hold {
  readonly consumer: string;
  readonly id?: number;
  /** Changes whenever the consumer makes progress, and differs between consumers. */
  readonly progress: string;
  /** The name of the consumer that only guessed that this source feeds it, if one did. */
  readonly guessedBy?: string;
}

export interface Holder {
  /** The consumers that keep `source` waiting: this holder, or those that hold it in turn. */
  holds(source: Source): Hold[];
}

export interface UnsubscribeListener {
  onUnsubscribed(source: Source, subscription: object): void;
}

/** One source, or all the RX queues of a NIC. */
export interface Pausable {
  readonly members: readonly Source[];
  /** How many values it has handed out. */
  readonly emitted: number;
  /** The NIC that it receives from. Only RX queues and sockets have one. */
  readonly nic: SourceGroup | undefined;
  hold(holder: Holder): void;
  release(holder: Holder): void;
  /** Whether its values come from the packets of `nic`, or without an argument, of any NIC. */
  isFedBy(nic?: SourceGroup): boolean;
}

export interface SourceOptions {
  /** Called when `held` has changed. */
  readonly onChange: (held: boolean) => void;
  readonly nic?: SourceGroup;
  readonly isQueue?: boolean;
  /** For the output of `mapAsync`, whose NICs are those that feed its input. */
  readonly isFedBy?: Pausable['isFedBy'];
}

/** A producer that can pause: an RX queue, a socket, a TAP, an iterable, the output of `mapAsync`. */
export class Source implements Pausable {
  held = false;
  emitted = 0;
  /** The claim on the packet that it is emitting, if that packet's loss would be counted. */
  claim: Claim | undefined;
  /** The value that `claim` is for. */
  claimed: unknown;
  readonly nic: SourceGroup | undefined;
  /** Whether it is one of its NIC's RX queues. */
  readonly isQueue: boolean;
  /** For an RX queue: the open consumers that its packets have reached, by any way. */
  readonly consumers = new Set<ConsumerInfo>();
  /** For an iterable: the RX queues whose packets it has emitted, which it may have stored first. */
  readonly queuesCarried = new WeakSet<Source>();
  /** Each hears when any subscription to this source ends. */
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
 * The RX queues of one NIC, which is how backpressure knows that NIC. A hold on the group also
 * applies to queues that are added later.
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
