import { isObservable } from 'rxjs';
import { fromIterable } from '../../../streams/from-iterable.js';
import type { App, AppStage } from './contract.js';

export interface AppCallbacks {
  readonly onValue: (value: unknown) => void;
  readonly onComplete: () => void;
  readonly onError: (error: unknown) => void;
}

/** Starts an app, and later stops it by its abort signal and by whatever the app returned. */
export class AppHandle {
  /** Resolves when the app's function has returned, and its promise, if any, has settled. */
  readonly returned: Promise<unknown>;
  /** The number of calls to start or stop the app that have not settled. */
  #pending = 0;
  readonly #hooks: AppCallbacks;
  readonly #abort = new AbortController();
  #usesSignal = false;
  #stop: (() => unknown) | undefined;

  /** `makeStage` gets a getter for the abort signal, which reveals whether the app reads it. */
  constructor(app: App, makeStage: (signal: () => AbortSignal) => AppStage, hooks: AppCallbacks) {
    this.#hooks = hooks;
    const stage = makeStage(() => ((this.#usesSignal = true), this.#abort.signal));
    this.returned = this.#track(async () => {
      const result = app(stage);
      this.#acceptResult(isThenable(result) ? await result : result);
    });
  }

  get hasReturned(): boolean {
    return this.#pending === 0;
  }

  /** False if the app offers no way to stop it. Such an app runs until its NIC closes. */
  get canStop(): boolean {
    return this.#usesSignal || this.#stop !== undefined;
  }

  get stopsOnlyBySignal(): boolean {
    return this.#usesSignal && this.#stop === undefined;
  }

  stop(): void {
    this.#abort.abort();
    this.#callStop();
  }

  #acceptResult(result: unknown): void {
    const { onValue, onError, onComplete } = this.#hooks;
    // The live page labels a subscriber with its function's name.
    const app = (value: unknown): void => onValue(value);
    const observer = { next: app, error: onError, complete: onComplete };
    // A generator that is waiting for a packet cannot be stopped, so it runs until its NIC closes.
    if (isAsyncGenerator(result)) fromIterable(result).subscribe(observer);
    else this.#stop = stopFunctionOf(isObservable(result) ? result.subscribe(observer) : result);
    if (this.#abort.signal.aborted) this.#callStop();
  }

  /** Makes a call that starts or stops the app, and counts it as pending until it settles. */
  #track(call: () => Promise<unknown>): Promise<unknown> {
    this.#pending++;
    return call()
      .catch(this.#hooks.onError)
      .finally(() => this.#pending--);
  }

  #callStop(): void {
    void this.#track(async () => this.#stop?.());
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null)?.then === 'function';
}

function isAsyncGenerator(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value) && 'next' in Object(value);
}

function stopFunctionOf(result: unknown): (() => unknown) | undefined {
  if (typeof result === 'function') return result as () => unknown;
  const members = Object(result) as Record<PropertyKey, unknown>;
  const names = ['unsubscribe', Symbol.asyncDispose, Symbol.dispose, 'close', 'stop'];
  const method = names.map((name) => members[name]).find((each) => typeof each === 'function');
  return method && (() => (method as () => unknown).call(result));
}
