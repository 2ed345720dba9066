import { isObservable } from 'rxjs';
import { checkChoice, checkInteger, checkKeys } from '../base/checks.js';
import { GvnicError } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { Valve } from './valve.js';

const policies = ['error', 'drop-oldest', 'drop-newest'] as const;

/** What to do about a source that cannot pause. Sources that can pause never reach the limit. */
export interface OverflowOptions {
  /** How many values may wait. Default: 4096. */
  readonly limit?: number;
  /** What happens to the one after that. Default: `error`. */
  readonly overflow?: (typeof policies)[number];
  /** Called for each value that a drop policy discards. */
  readonly onDrop?: () => void;
}

export const overflowKeys = ['limit', 'overflow', 'onDrop'] as const;

const DEFAULT_LIMIT = 4096;
const HIGH_WATER = 256;

/** The bounded queue in front of a consumer. Its valve closes well before it is full. */
export class Inbox<T> {
  readonly valve = new Valve();
  readonly #items = new Fifo<T>();
  readonly #limit: number;
  readonly #policy: (typeof policies)[number];
  readonly #onDrop: (() => void) | undefined;

  constructor({ limit = DEFAULT_LIMIT, overflow = 'error', onDrop }: OverflowOptions) {
    this.#limit = checkInteger('limit', limit, 1, 2 ** 30);
    this.#policy = checkChoice('overflow', overflow, policies);
    this.#onDrop = onDrop;
  }

  get length(): number {
    return this.#items.length;
  }

  /** Throws if the inbox is full and the policy is `error`. */
  push(item: T): void {
    if (this.#items.length === this.#limit) {
      if (this.#policy === 'error') throw overflowError(this.#limit);
      this.#onDrop?.();
      if (this.#policy === 'drop-newest') return;
      this.#items.shift();
    }
    this.#items.push(item);
    this.#adjustValve();
  }

  /** The caller has checked `length`. */
  shift(): T {
    const item = this.#items.shift() as T;
    this.#adjustValve();
    return item;
  }

  #adjustValve(): void {
    this.valve.follow(this.#items.length, Math.min(HIGH_WATER, this.#limit));
  }
}

function overflowError(limit: number): GvnicError {
  return new GvnicError(
    'overflow',
    `${limit} values are waiting and their source cannot pause. Use fromIterable for the source, ` +
      `raise limit, or set overflow to 'drop-oldest' or 'drop-newest'.`,
  );
}

/** For the functions that put an inbox behind a source. */
export function checkSource(taker: string, source: unknown, options: OverflowOptions): void {
  if (!isObservable(source))
    throw new GvnicError('invalid-option', `${taker} takes an Observable, such as nic.packets$.`);
  checkKeys(taker, options, overflowKeys);
}
