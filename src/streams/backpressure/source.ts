// Backpressure. RxJS cannot slow a producer, so pressure goes round the operators and not through
// them: while a `Source` emits, its `Feed` is the current one, and a consumer whose `Intake` is full
// holds whoever is feeding it. Start here, then read feed.ts and intake.ts.

/** A consumer, as people see it. */
export interface Identity {
  readonly id: number;
  readonly name: string;
  /** How many values wait for it. */
  readonly waiting: number;
  /** It is a `sendAll`, and so waits for TX. */
  readonly sends: boolean;
  /** The consumer that it feeds, if it is a relay. */
  readonly downstream: Identity | undefined;
}

/** A consumer that is keeping a source waiting. */
export interface Hold {
  readonly consumer: string;
  readonly id?: number;
  /** Changes whenever the consumer makes progress, and differs between consumers. */
  readonly progress: string;
}

export interface Holder {
  /** Who is really keeping the source waiting: this consumer, or those that hold it in turn. */
  holds(): Hold[];
}

export interface SourceOptions {
  /** Called when `held` has changed. */
  readonly onChange: (held: boolean) => void;
  /** Whether its values are, or come from, the packets of a NIC, given as its `packets$`. */
  readonly isFedBy?: (nic: object) => boolean;
  /** Counts a value that it handed out, and that no consumer then took. */
  readonly onLoss?: (reason: LossReason, bytes: number) => void;
}

/** As an audience: the value has been used, whatever becomes of it in other consumers. */
export const TAKEN = 2 ** 29;

/** A producer that can pause: an RX queue, a socket, a TAP, an iterable, the output of `mapAsync`. */
export class Source {
  held = false;
  /** How many subscriptions get the value that is being emitted. */
  audience = 0;
  /** For an RX queue: the open consumers that its packets have reached, by any way. */
  readonly consumers = new Set<Identity>();

  readonly #options: SourceOptions;
  readonly #holders = new Set<Holder>();
  #bytes = 0;
  #claim: Claim | undefined;

  constructor(options: SourceOptions) {
    this.#options = options;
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
    return [...this.#holders].flatMap((holder) => holder.holds());
  }

  isFedBy(nic: object): boolean {
    return this.#options.isFedBy?.(nic) ?? false;
  }

  countLoss(reason: LossReason, bytes: number): void {
    this.#options.onLoss?.(reason, bytes);
  }

  /** Opens the account of one value. A relay passes on the claim that it has from upstream. */
  beginValue(audience: number, bytes: number, claim?: Claim): void {
    this.audience = audience;
    this.#bytes = bytes;
    this.#claim = claim;
  }

  /** For a consumer that cannot use the value at once. Most values never need one. */
  claim(): Claim | undefined {
    const { onLoss } = this.#options;
    const bytes = this.#bytes;
    if (onLoss) this.#claim ??= new Claim((reason) => onLoss(reason, bytes), this.audience);
    return this.#claim;
  }

  /** For a consumer that has used the value at once. */
  markTaken(): void {
    this.audience = TAKEN;
    this.#claim?.take();
  }

  endValue(): void {
    const claim = this.#claim;
    if (claim === undefined) return;
    this.#claim = undefined;
    claim.leave();
  }

  #update(): void {
    if (this.held === this.#holders.size > 0) return;
    this.held = !this.held;
    this.#options.onChange(this.held);
  }
}

/** `unsubscribed`: its consumer failed or left while it waited. `overflow`: a drop policy. */
export type LossReason = 'unsubscribed' | 'overflow';

/**
 * One value that waits in one or more consumers. It is lost, and counted once, only if every
 * subscription that got it put it in an inbox, and no consumer ever took it out.
 */
export class Claim {
  readonly #onLoss: (reason: LossReason) => void;
  /** Subscriptions that got the value, and are not known to have put it in an inbox. */
  #unaccounted: number;
  #lastFeed: object | undefined;
  /** Whoever makes the claim is the first, so that it is not judged before all have had the value. */
  #keepers = 1;
  #taken = false;
  #reason: LossReason = 'unsubscribed';

  constructor(onLoss: (reason: LossReason) => void, audience: number) {
    this.#onLoss = onLoss;
    this.#unaccounted = audience;
  }

  /** A consumer keeps the value, which came through `feed`. It must `take` or `leave` later. */
  keep(feed?: object): this {
    if (feed !== this.#lastFeed) this.#unaccounted--;
    this.#lastFeed = feed;
    this.#keepers++;
    return this;
  }

  /** A relay hands the value on, to one more subscription. */
  passOn(): this {
    this.#unaccounted++;
    return this;
  }

  take(): void {
    this.#taken = true;
  }

  leave(reason?: LossReason): void {
    if (reason) this.#reason = reason;
    if (--this.#keepers === 0 && this.#unaccounted <= 0 && !this.#taken) this.#onLoss(this.#reason);
  }
}
