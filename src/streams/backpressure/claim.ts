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
