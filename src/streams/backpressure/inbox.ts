import { isObservable, tap, type Observable, type Observer, type Subscription } from 'rxjs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import type { Claim } from './source.js';
import { Intake, type IntakeOptions } from './intake.js';
import { Valve } from './valve.js';

const policies = ['error', 'drop-oldest', 'drop-newest'] as const;

/** What a consumer does when it falls behind. */
export interface OverflowOptions {
  /** Whether it holds back the sources that feed it. If not, it follows `overflow`. Default: true. */
  readonly hold?: boolean | undefined;
  /** How many values may wait that are not from a source which it holds. Default: 4096. */
  readonly limit?: number | undefined;
  /** What happens to the one after that. Default: `error`. */
  readonly overflow?: (typeof policies)[number] | undefined;
  /** Called for each value that a drop policy discards. */
  readonly onDrop?: (() => void) | undefined;
  /** What errors and `hold` events call this consumer. */
  readonly name?: string | undefined;
}

export const overflowKeys = ['hold', 'limit', 'overflow', 'onDrop', 'name'] as const;

const DEFAULT_LIMIT = 4096;
const HIGH_WATER = 256;

/** A value that waits. Whoever takes it out settles its claim. */
export interface InboxEntry<T> {
  readonly value: T;
  readonly weight: number;
  readonly claim: Claim | undefined;
}

/** The options of a consumer, checked. `kind` is its name if it was given none. */
export function resolveOverflow(
  kind: string,
  { hold = true, limit = DEFAULT_LIMIT, overflow = 'error', onDrop, name = kind }: OverflowOptions,
): Policy {
  if (typeof name !== 'string') throw invalidOption('name', name, 'a string');
  return {
    name,
    holds: checkChoice('hold', hold, [true, false]),
    limit: checkInteger('limit', limit, 1, 2 ** 30),
    overflow: checkChoice('overflow', overflow, policies),
    allowance: Math.min(HIGH_WATER, limit),
    onDrop,
  };
}

export interface Policy extends Pick<IntakeOptions, 'name' | 'holds' | 'allowance'> {
  readonly limit: number;
  readonly overflow: (typeof policies)[number];
  readonly onDrop: (() => void) | undefined;
}

export function overflowError({ name, limit, holds }: Policy): GvnicError {
  const [why, first] = holds
    ? ['their source cannot pause', 'Use fromIterable for the source']
    : ['it has hold: false', 'Let it hold its source'];
  return new GvnicError(
    'overflow',
    `${limit} values are waiting for ${name}, and ${why}. ${first}, raise limit, or set overflow ` +
      `to 'drop-oldest' or 'drop-newest'.`,
  );
}

/** The bounded queue in front of a consumer. It holds its sources well before it is full. */
export class Inbox<T> {
  readonly intake: Intake;
  readonly #policy: Policy;
  readonly #entries = new Fifo<InboxEntry<T>>();
  readonly #valve = new Valve();
  #level = 0;
  #taken = 0;

  constructor(policy: Policy, relay: Pick<IntakeOptions, 'downstream' | 'output'> = {}) {
    this.#policy = policy;
    this.intake = new Intake({
      ...policy,
      ...relay,
      progress: () => this.#taken,
      waiting: () => this.length,
    });
  }

  get length(): number {
    return this.#entries.length;
  }

  /** The observer's `next` is called once a value is in. Under the policy `error`, overflow is one. */
  fillFrom(source: Observable<T>, observer: Partial<Observer<unknown>>): Subscription {
    return this.intake.subscribe(source.pipe(tap((value) => this.#push(value))), observer);
  }

  /** The caller has checked `length`. This can bring more values at once. */
  shift(): InboxEntry<T> {
    const entry = this.#remove();
    this.#taken++;
    this.#valve.follow(this.#level, this.#policy.allowance);
    if (this.#valve.open) this.intake.relieve('full');
    return entry;
  }

  /** For a consumer that has failed or left. */
  abandon(): void {
    while (this.length > 0) this.#remove().claim?.leave('unsubscribed');
  }

  #push(value: T): void {
    const { intake } = this;
    const { limit, overflow, onDrop, allowance } = this.#policy;
    intake.feeders.noteArrival(value);
    const claim = intake.feeders.claim(value);
    if (this.length >= limit && !intake.comesFromPausable(value)) {
      (overflow === 'drop-oldest' ? this.#remove().claim : claim)?.leave('overflow');
      if (overflow === 'error') throw overflowError(this.#policy);
      if (overflow === 'drop-oldest') this.#add(value, claim);
      onDrop?.();
    } else {
      this.#add(value, claim);
    }
    this.#valve.follow(this.#level, allowance);
    if (!this.#valve.open) intake.press('full', value);
  }

  #add(value: T, claim: Claim | undefined): void {
    // A window of packets, as from `bufferTime`, weighs what they do.
    const weight = Array.isArray(value) ? Math.max(1, value.length) : 1;
    this.#entries.push({ value, weight, claim });
    this.#level += weight;
  }

  #remove(): InboxEntry<T> {
    const entry = this.#entries.shift()!;
    this.#level -= entry.weight;
    return entry;
  }
}

/** For the functions that put an inbox behind a source. */
export function checkSource(taker: string, source: unknown, options: OverflowOptions): void {
  if (!isObservable(source))
    throw new GvnicError('invalid-option', `${taker} takes an Observable, such as nic.packets$.`);
  checkKeys(taker, options, overflowKeys);
}
