import type { Observable } from 'rxjs';
import { Intake } from './intake.js';
import { Outlet } from './outlet.js';
import { Source, type SourceOptions } from './source.js';

/**
 * A hot stream that is fed from inside another's emissions, and has no queue of its own: a socket.
 * While it is held, it holds whoever brings it a value.
 */
export class Relay<T> {
  readonly values$: Observable<T>;
  readonly #source: Source;
  readonly #outlet: Outlet<T>;
  readonly #intake: Intake;

  constructor(options: Omit<SourceOptions, 'onChange'>) {
    const source = new Source({
      ...options,
      onChange: (held) => held || this.#intake.relieve('full'),
    });
    this.#source = source;
    this.#outlet = new Outlet({ source });
    this.values$ = this.#outlet.values$;
    // It is never full on its own account, so a report names those that hold its output.
    const own = { name: 'socket', holds: true, allowance: 0, progress: () => 0 };
    this.#intake = new Intake({ ...own, output: source });
  }

  get audience(): number {
    return this.#outlet.audience;
  }

  next(value: T): void {
    const source = this.#source;
    source.beginValue(this.audience, 0);
    this.#outlet.next(value, source);
    source.endValue();
    if (source.held) this.#intake.press('full', undefined);
  }

  end(error?: Error): void {
    this.#outlet.end(error);
    this.#intake.close();
  }
}
