import { isObservable, map, type Observable } from 'rxjs';
import { Wakeup } from '../../util/wakeup.js';
import { originOf } from '../../streams/backpressure/origin.js';
import { fromIterable } from '../../streams/from-iterable.js';
import { iterate } from '../../streams/iterate.js';
import type { Report } from '../messages.js';
import { withOwnCopies } from '../own-copy.js';

/** Values that the main thread has not passed on yet. */
const WINDOW = 1024;
const BATCH = 256;
/** What may follow the end, when nobody need be taking values: all that 16 full rings hold. */
const LAST_VALUES = 65_536;

/** Sends a stream's values to the main thread, and holds the stream back while that is behind. */
export class ValuePump {
  readonly #report: (report: Report) => void;
  #credit = WINDOW;
  #batch: unknown[] = [];
  #isFinishing = false;
  readonly #credited = new Wakeup();

  constructor(report: (report: Report) => void) {
    this.#report = report;
    process.on('exit', () => this.#flush());
  }

  credit(values: number): void {
    if (this.#isFinishing) return;
    this.#credit += values;
    this.#credited.wake();
  }

  /** Lets the stream say its last words, and then leaves one that has no end. */
  finish(): void {
    this.credit(LAST_VALUES);
    this.#isFinishing = true;
  }

  /** `result` is whatever the module returned. */
  async run(result: unknown, name: string): Promise<void> {
    // Not awaited without need: a stream must be subscribed before the first packet.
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
    if (this.#batch.length > 0) this.#report({ type: 'values', values: this.#batch.splice(0) });
  }
}

/** A `scan` may go on changing one object. Packets stay themselves, for backpressure knows them. */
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
