import { isObservable, type Observable } from 'rxjs';
import { fromIterable } from '../../streams/from-iterable.js';
import { iterate } from '../../streams/iterate.js';
import type { Report } from '../messages.js';
import { withOwnCopies } from '../own-copy.js';

/** Values that the main thread has not passed on yet. */
const WINDOW = 1024;
const BATCH = 256;

/** Sends a stream's values to the main thread, and holds the stream back while that is behind. */
export class ValuePump {
  readonly #report: (report: Report) => void;
  #credit = WINDOW;
  #batch: unknown[] = [];
  #wake: (() => void) | undefined;

  constructor(report: (report: Report) => void) {
    this.#report = report;
  }

  credit(values: number): void {
    this.#credit += values;
    this.#wake?.();
  }

  /** `result` is whatever the module returned. */
  async run(result: unknown, name: string): Promise<void> {
    // Not awaited without need: a stream must be subscribed before the first packet.
    const source = streamOf(result instanceof Promise ? await result : result);
    if (source === undefined) return;
    for await (const value of iterate(source, { name })) {
      if (this.#batch.push(withOwnCopies(value)) === 1) setImmediate(() => this.#flush());
      if (this.#batch.length === BATCH) this.#flush();
      this.#credit--;
      while (this.#credit <= 0) await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  #flush(): void {
    if (this.#batch.length > 0) this.#report({ type: 'values', values: this.#batch.splice(0) });
  }
}

function streamOf(result: unknown): Observable<unknown> | undefined {
  if (isObservable(result)) return result;
  return Symbol.asyncIterator in Object(result)
    ? fromIterable(result as AsyncIterable<unknown>)
    : undefined;
}
