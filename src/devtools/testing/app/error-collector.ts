// The errors that came out of an app.
import { EmptyError, TimeoutError } from 'rxjs';
import { hasCode } from '../../../util/errors.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { tally } from '../errors.js';

export class Thrown {
  /** The script is over, so the silence that an idle timeout finds is the kit's doing. */
  isIdle = false;
  isStopping = false;
  readonly #duts: readonly Dut[];
  readonly #errors: { readonly error: unknown; readonly text: string }[] = [];

  constructor(duts: readonly Dut[]) {
    this.#duts = duts;
  }

  get first(): { readonly error: unknown } | undefined {
    return this.#errors[0];
  }

  get problems(): string[] {
    const texts = tally(this.#errors.map(({ text }) => text));
    return texts.map(([text, count]) => (count > 1 ? `${text}, ${count} times` : text));
  }

  /** What it threw at its caller, or its Observable or promise ended with. */
  noteFailure(error: unknown): void {
    if (!this.#isExcused(error))
      this.#errors.push({ error, text: `it failed with ${describeError(error)}` });
  }

  noteUnhandled(error: unknown): void {
    if (this.isIdle && error instanceof TimeoutError) return;
    const failed = this.#duts.find(({ ending }) => ending?.error === error);
    const text = failed
      ? `${failed.name} failed, and nothing handled that, which would end the process. Give each ` +
        `subscriber an error callback. It was ${describeError(error)}`
      : `nothing handled ${describeError(error)}`;
    this.#errors.push({ error, text });
  }

  /** Errors that went down its pipeline and got no further, which may explain other problems. */
  hiddenFrom(problems: readonly string[]): string[] {
    return this.#duts
      .flatMap(({ ledger: { lastThrown } }) => (lastThrown ? [lastThrown.error] : []))
      .filter((error) => !this.#isExcused(error))
      .map(describeError)
      .filter((text) => !problems.some((problem) => problem.includes(text)))
      .map((text) => `on the way, it caught or retried after ${text}`);
  }

  /** An app that hands the end of its NIC, or its own abort, on to its caller has handled it. */
  #isExcused(error: unknown): boolean {
    const { name, code } = Object(error) as { name?: unknown; code?: unknown };
    if (this.isStopping && (name === 'AbortError' || code === 'aborted')) return true;
    if (this.isIdle && error instanceof TimeoutError) return true;
    const isEnd = hasCode(error, 'closed') || error instanceof EmptyError;
    return this.#duts.some(({ isUp, ending }) => !isUp && (isEnd || error === ending?.error));
  }
}
