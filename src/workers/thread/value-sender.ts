import { isObservable, map, type Observable } from 'rxjs';
import { Wakeup } from '../../util/wakeup.js';
import { originOf } from '../../streams/backpressure/origin.js';
import { fromIterable } from '../../streams/from-iterable.js';
import { iterate } from '../../streams/iterate.js';
import type { Channel } from '../../platform/channel.js';
import type { MainCalls } from '../calls.js';
import { withOwnCopies } from '../own-copy.js';

/** The most values that may have been sent, and not yet emitted by the main thread. */
const WINDOW = 1024;
const BATCH = 256;
/** How many more values may follow the end, when nobody need take them. 16 full rings hold as many. */
const LAST_VALUES = 65_536;

/** Sends a stream's values to the main thread, and holds the stream back while that is behind. */
export class ValueSender {
  readonly #main: Channel<MainCalls>;
  #credit = WINDOW;
  #batch: unknown[] = [];
  #isFinishing = false;
  readonly #credited = new Wakeup();

  constructor(main: Channel<MainCalls>) {
    this.#main = main;
    process.on('exit', () => this.#flush());
  }

  /** Lets the stream emit its last values. A stream that has no end is then unsubscribed. */
  finish(): void {
    this.#addCredit(LAST_VALUES);
    this.#isFinishing = true;
  }

  /** `result` is whatever the module returned. */
  async run(result: unknown, name: string): Promise<void> {
    // Await only a promise, because a stream must be subscribed before the first packet.
    const source = streamOf(result instanceof Promise ? await result : result);
    if (source === undefined) return;
    for await (const value of iterate(source.pipe(map(asItIsNow)), { name })) {
      if (this.#batch.push(withOwnCopies(value)) === 1) setImmediate(() => this.#flush());
      if (this.#batch.length === BATCH) this.#flush();
      if (--this.#credit <= 0 && this.#isFinishing) return;
      while (this.#credit <= 0) await this.#credited.wait();
    }
  }

  #flush(): void {
    const values = this.#batch.splice(0);
    if (values.length > 0)
      void this.#main.ask('values', values).then(() => this.#addCredit(values.length));
  }

  #addCredit(values: number): void {
    if (this.#isFinishing) return;
    this.#credit += values;
    this.#credited.wake();
  }
}

/** Copies a value, which a `scan` may go on changing. Backpressure must still recognise a packet. */
function asItIsNow(value: unknown): unknown {
  if (typeof value !== 'object' || originOf(Array.isArray(value) ? value[0] : value)) return value;
  return structuredClone(withOwnCopies(value));
}

function streamOf(result: unknown): Observable<unknown> | undefined {
  if (isObservable(result)) return result;
  return Symbol.asyncIterator in Object(result)
    ? fromIterable(result as AsyncIterable<unknown>)
    : undefined;
}
