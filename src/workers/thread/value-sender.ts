import { isObservable, map, type Observable } from 'rxjs';
import { Wakeup } from '../../util/wakeup.js';
import { originOf } from '../../streams/backpressure/origin.js';
import { fromIterable } from '../../streams/from-iterable.js';
import { iterate } from '../../streams/iterate.js';
import type { Channel } from '../../platform/channel.js';
import type { HoldEvent } from '../../machines/events.js';
import { GvnicError } from '../../util/errors.js';
import { word, type MainCalls } from '../calls.js';
import { whenCopyable } from '../options.js';
import { withOwnCopies } from '../own-copy.js';

/** The most values that may have been sent, and not yet emitted by the main thread. */
const WINDOW = 1024;
const BATCH = 256;
/** How many more values may follow the end, when nobody need take them. 16 full rings hold as many. */
const LAST_VALUES = 65_536;

const A_VALUE = 'Each value of the stream that the module returns';
const READ_FASTER =
  'Subscribe to values$ on the main thread, read it faster, or emit summaries in place of packets.';

const consumerOf = (worker: string): string => `values$ of ${worker}`;

/** The usual error and `hold` event of a consumer advise options that `values$` does not have. */
function failAsOverflow(): never {
  throw new GvnicError(
    'overflow',
    `Too many values wait for the main thread, and their source cannot be paused. ${READ_FASTER}`,
  );
}

export function withValuesAdvice(event: HoldEvent, worker: string): HoldEvent {
  if (event.consumer !== consumerOf(worker)) return event;
  const message = `The values of ${worker} have not been read for some seconds, which holds RX queue ${event.queue} back. ${READ_FASTER}`;
  return { ...event, message };
}

/** Sends a stream's values to the main thread, and holds the stream back while that is behind. */
export class ValueSender {
  readonly #worker: string;
  readonly #main: Channel<MainCalls>;
  readonly #words: Int32Array;
  #credit = WINDOW;
  #batch: unknown[] = [];
  #isFinishing = false;
  readonly #credited = new Wakeup();

  constructor(worker: string, main: Channel<MainCalls>, words: Int32Array) {
    [this.#worker, this.#main, this.#words] = [worker, main, words];
    process.on('exit', () => this.#flush());
  }

  /** Lets the stream emit its last values. A stream that has no end is then unsubscribed. */
  finish(): void {
    this.#addCredit(LAST_VALUES);
    this.#isFinishing = true;
  }

  /** `result` is whatever the module returned. */
  async run(result: unknown): Promise<void> {
    // Await only a promise, because a stream must be subscribed before the first packet.
    const source = streamOf(result instanceof Promise ? await result : result);
    if (source === undefined) return;
    const take = (value: unknown): unknown => {
      const copy = whenCopyable(A_VALUE, () => snapshotOf(value));
      Atomics.add(this.#words, word.valuesEmitted, 1);
      return copy;
    };
    const options = {
      name: consumerOf(this.#worker),
      overflow: 'drop-newest',
      onDrop: failAsOverflow,
    } as const;
    for await (const value of iterate(source.pipe(map(take)), options)) {
      if (this.#batch.push(withOwnCopies(value)) === 1) setImmediate(() => this.#flush());
      if (this.#batch.length === BATCH) this.#flush();
      if (--this.#credit <= 0 && this.#isFinishing) return;
      while (this.#credit <= 0) await this.#credited.wait();
    }
  }

  #flush(): void {
    const values = this.#batch.splice(0);
    if (values.length === 0) return;
    const emitted = whenCopyable(A_VALUE, () => this.#main.ask('values', values));
    void emitted.then(() => this.#addCredit(values.length));
  }

  #addCredit(values: number): void {
    if (this.#isFinishing) return;
    this.#credit += values;
    this.#credited.wake();
  }
}

/** Copies a value, which a `scan` may go on changing. Backpressure must still recognise a packet. */
function snapshotOf(value: unknown): unknown {
  const isPrimitive = Object(value) !== value && typeof value !== 'symbol';
  if (isPrimitive || originOf(Array.isArray(value) ? value[0] : value)) return value;
  return structuredClone(withOwnCopies(value));
}

function streamOf(result: unknown): Observable<unknown> | undefined {
  if (isObservable(result)) return result;
  return Symbol.asyncIterator in Object(result)
    ? fromIterable(result as AsyncIterable<unknown>)
    : undefined;
}
