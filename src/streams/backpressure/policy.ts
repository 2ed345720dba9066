// The options that every consumer takes.
import { isObservable, type Observable } from 'rxjs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { Pausable } from './source.js';

const overflowPolicies = ['error', 'drop-oldest', 'drop-newest'] as const;

/** What a consumer can name in `sources`: a NIC, an RX queue, a worker's queues, or a UDP socket. */
export type PausableSource =
  | { readonly packets$: Observable<unknown> }
  | { readonly datagrams$: Observable<unknown> };

/** What a consumer does when it falls behind. */
export interface OverflowOptions {
  /** Whether it holds back the sources that feed it. If not, it follows `overflow`. Default: true. */
  readonly hold?: boolean | undefined;
  /**
   * The NICs, RX queues and sockets to hold while it is full, whatever lies between them and the
   * consumer. With this option, even an empty list, the consumer never guesses what to hold.
   */
  readonly sources?: readonly PausableSource[] | undefined;
  /** How many values may wait that are not from a source which it holds. Default: 4096. */
  readonly limit?: number | undefined;
  /** What happens to a value that arrives while `limit` values wait. Default: `error`. */
  readonly overflow?: 'error' | 'drop-oldest' | 'drop-newest' | undefined;
  /** Called for each value that a drop policy discards. */
  readonly onDrop?: (() => void) | undefined;
  /** What errors and `hold` events call this consumer. */
  readonly name?: string | undefined;
}

export const overflowKeys = ['hold', 'sources', 'limit', 'overflow', 'onDrop', 'name'] as const;

/** A consumer's options, checked and with their defaults. */
export interface Policy {
  readonly name: string;
  /** False for a consumer that never holds its sources. */
  readonly holds: boolean;
  readonly sources: readonly Pausable[] | undefined;
  readonly limit: number;
  /** How many packets wait when the consumer starts to hold its sources. */
  readonly highWater: number;
  readonly overflow: (typeof overflowPolicies)[number];
  readonly onDrop: (() => void) | undefined;
}

const DEFAULT_LIMIT = 4096;
const HIGH_WATER = 256;

/** By the `packets$` or `datagrams$` of each thing that `sources` can name. */
const pausables = new WeakMap<object, Pausable>();

/** Lets `sources` name the object that has `stream` as its `packets$` or `datagrams$`. */
export function registerPausable(stream: Observable<unknown>, pausable: Pausable): void {
  pausables.set(stream, pausable);
}

/** The same for a wrapper whose stream passes on the values of a registered one. */
export function registerAlias(alias: Observable<unknown>, stream: Observable<unknown>): void {
  pausables.set(alias, pausables.get(stream)!);
}

/** `kind` is the consumer's name if it was given none. */
export function resolvePolicy(kind: string, options: OverflowOptions): Policy {
  const { hold = true, limit = DEFAULT_LIMIT, overflow = 'error', onDrop, name = kind } = options;
  if (typeof name !== 'string') throw invalidOption('name', name, 'a string');
  return {
    name,
    holds: checkChoice('hold', hold, [true, false]),
    sources: resolveSources(options),
    limit: checkInteger('limit', limit, 1, 2 ** 30),
    overflow: checkChoice('overflow', overflow, overflowPolicies),
    highWater: Math.min(HIGH_WATER, limit),
    onDrop,
  };
}

function resolveSources({ sources, hold }: OverflowOptions): Pausable[] | undefined {
  if (sources === undefined) return undefined;
  const refusal = (message: string): GvnicError => new GvnicError('invalid-option', message);
  if (!Array.isArray(sources))
    throw refusal('sources must be an array of NICs, RX queues or sockets, such as [nic].');
  if (hold === false && sources.length > 0)
    throw refusal(
      'A consumer with hold: false holds no sources. Leave out one of the two options.',
    );
  return Array.from(sources, (source: unknown, index) => {
    const { packets$, datagrams$ } = Object(source) as { packets$?: object; datagrams$?: object };
    const pausable = pausables.get((packets$ ?? datagrams$)!);
    if (pausable) return pausable;
    const hint = isObservable(source)
      ? 'Give the object that has the stream: nic, and not nic.packets$.'
      : 'Give what openNic resolves to, one of nic.rx, or what host.udp() returns.';
    throw refusal(`sources[${index}] is not a NIC, an RX queue or a socket. ${hint}`);
  });
}

export function overflowError({ name, limit, holds, sources }: Policy): GvnicError {
  const [cause, remedy] = !holds
    ? ['it has hold: false', 'Let it hold its source']
    : sources
      ? ['holding its sources has not stopped them', 'Add the missing source to sources']
      : [
          'it found no source to pause',
          'Name the NIC, queue or socket that feeds it in the option sources, wrap an iterable in fromIterable',
        ];
  return new GvnicError(
    'overflow',
    `${limit} values are waiting for ${name}, and ${cause}. ${remedy}, raise limit, or set ` +
      `overflow to 'drop-oldest' or 'drop-newest'.`,
  );
}

/** For the functions that take an Observable and a consumer's options. */
export function checkConsumerArguments(
  taker: string,
  source: unknown,
  options: OverflowOptions,
): void {
  if (!isObservable(source))
    throw new GvnicError('invalid-option', `${taker} takes an Observable, such as nic.packets$.`);
  checkKeys(taker, options, overflowKeys);
}
