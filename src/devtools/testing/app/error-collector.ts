import { EmptyError, TimeoutError } from 'rxjs';
import { hasCode } from '../../../util/errors.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { countEach } from '../errors.js';

/** Collects the errors that an app throws or leaves unhandled. */
export class AppErrorCollector {
  /** True once the script's traffic is over. An RxJS `timeout` is then not the app's fault. */
  trafficIsOver = false;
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
    const texts = countEach(this.#errors.map(({ text }) => text));
    return [...texts].map(([text, count]) => (count > 1 ? `${text}, ${count} times` : text));
  }

  /** Records an error that the app threw, or that its Observable or promise ended with. */
  noteFailure(error: unknown): void {
    if (!this.#isExpected(error))
      this.#errors.push({ error, text: `it failed with ${describeError(error)}` });
  }

  noteUnhandled(error: unknown): void {
    if (this.trafficIsOver && error instanceof TimeoutError) return;
    const failed = this.#duts.find(({ ending }) => ending?.error === error);
    const text = failed
      ? `${failed.name} failed, and nothing handled that, which would end the process. Give each ` +
        `subscriber an error callback. It was ${describeError(error)}`
      : `nothing handled ${describeError(error)}`;
    this.#errors.push({ error, text });
  }

  /** Describes errors that the app's pipeline caught, since they may explain other problems. */
  describeCaughtErrors(problems: readonly string[]): string[] {
    return this.#duts
      .flatMap(({ log: { lastThrown } }) => (lastThrown ? [lastThrown.error] : []))
      .filter((error) => !this.#isExpected(error))
      .map(describeError)
      .filter((text) => !problems.some((problem) => problem.includes(text)))
      .map((text) => `on the way, it caught or retried after ${text}`);
  }

  /** An app may pass its own abort, or its NIC's close or failure, on to its caller as an error. */
  #isExpected(error: unknown): boolean {
    const { name, code } = Object(error) as { name?: unknown; code?: unknown };
    if (this.isStopping && (name === 'AbortError' || code === 'aborted')) return true;
    if (this.trafficIsOver && error instanceof TimeoutError) return true;
    const isEnd = hasCode(error, 'closed') || error instanceof EmptyError;
    return this.#duts.some(({ isUp, ending }) => !isUp && (isEnd || error === ending?.error));
  }
}
