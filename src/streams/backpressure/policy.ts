// The options that every consumer takes.
import { isObservable, type Observable } from 'rxjs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { SourceGroup, type Pausable } from './source.js';

const overflowPolicies = ['error', 'drop-oldest', 'drop-newest'] as const;

/** An entry of the `sources` option: a NIC, an RX queue, a worker's queues, or a UDP socket. */
export type PausableSource =
  | { readonly packets$: Observable<unknown> }
  | { readonly datagrams$: Observable<unknown> };

/** The options that say what a consumer, such as `sendAll` or `mapAsync`, does when it is full. */
export interface OverflowOptions {
  /**
   * Whether a full consumer pauses its sources. If false, values keep arriving, and `overflow`
   * applies once `limit` of them wait. Default: true.
   */
  readonly hold?: boolean | undefined;
  /**
   * The NICs, RX queues and sockets to pause while the consumer is full, whatever operators lie
   * between. With any list, even an empty one, the consumer never guesses what to pause.
   * Default: the consumer finds its sources itself.
   */
  readonly sources?: readonly PausableSource[] | undefined;
  /**
   * How many values may wait in the consumer, from 1 to 2^30. It matters for a source that cannot
   * pause, or with `hold: false`. Up to 131,072 more values are taken if they were already on their
   * way from a paused source. Default: 4096.
   */
  readonly limit?: number | undefined;
  /**
   * What happens when a value arrives while `limit` values wait. `error` fails the consumer with
   * the code `overflow`. The other two discard the oldest or the newest value. Default: `error`.
   */
  readonly overflow?: 'error' | 'drop-oldest' | 'drop-newest' | undefined;
  /** Called for each value that `drop-oldest` or `drop-newest` discards. Default: none. */
  readonly onDrop?: (() => void) | undefined;
  /**
   * The consumer's name in errors, `hold` events and snapshots. Default: the kind of consumer, such
   * as `mapAsync`.
   */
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
  /** The consumer starts to hold its sources when this many packets wait. */
  readonly highWater: number;
  readonly overflow: (typeof overflowPolicies)[number];
  readonly onDrop: (() => void) | undefined;
}

const DEFAULT_LIMIT = 4096;
const HIGH_WATER = 256;

/** Everything that the `sources` option can name, keyed by its `packets$` or `datagrams$`. */
const pausables = new WeakMap<object, Pausable>();

/** Lets `sources` name the object that has `stream` as its `packets$` or `datagrams$`. */
export function registerPausable(stream: Observable<unknown>, pausable: Pausable): void {
  pausables.set(stream, pausable);
}

/** Lets `sources` name a wrapper whose stream, `alias`, forwards the registered `stream`. */
export function registerAlias(alias: Observable<unknown>, stream: Observable<unknown>): void {
  pausables.set(alias, pausables.get(stream)!);
}

/** Returns the RX queues of the NIC that `packets$` comes from, which also serve as its identity. */
export function rxQueuesOf(packets$: Observable<unknown>): SourceGroup {
  return pausables.get(packets$)?.nic ?? new SourceGroup();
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
      : "Give what openNic resolves to, a worker's queues, one of their rx, or what host.udp() returns.";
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

/** Checks the Observable and the options that were passed to the function named `caller`. */
export function checkConsumerArguments(
  caller: string,
  source: unknown,
  options: OverflowOptions,
): void {
  if (!isObservable(source))
    throw new GvnicError('invalid-option', `${caller} takes an Observable, such as nic.packets$.`);
  checkKeys(caller, options, overflowKeys);
}
