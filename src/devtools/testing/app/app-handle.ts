import { isObservable } from 'rxjs';
import type { App, AppStage } from './contract.js';

export interface LaunchHooks {
  readonly onValue: (value: unknown) => void;
  readonly onError: (error: unknown) => void;
}

/** Starts an app, and makes sense of whatever it returns. */
export class Launch {
  /** Resolves when the app's function has returned, and any promise of its has settled. */
  readonly returned: Promise<void>;
  /** Promises of its start and its stop that have not settled. */
  #pending = 1;
  readonly #hooks: LaunchHooks;
  readonly #abort = new AbortController();
  #heedsSignal = false;
  #stop: (() => unknown) | undefined;

  /** `stageWith` is given a function that returns the signal. */
  constructor(app: App, stageWith: (signal: () => AbortSignal) => AppStage, hooks: LaunchHooks) {
    this.#hooks = hooks;
    const stage = stageWith(() => ((this.#heedsSignal = true), this.#abort.signal));
    const start = async (): Promise<void> => {
      const result = app(stage);
      this.#adopt(isThenable(result) ? await result : result);
    };
    this.returned = start()
      .catch(hooks.onError)
      .finally(() => this.#pending--);
  }

  get hasReturned(): boolean {
    return this.#pending === 0;
  }

  /** If not, it runs until its NIC closes. */
  get canStop(): boolean {
    return this.#heedsSignal || this.#stop !== undefined;
  }

  get stopsBySignalAlone(): boolean {
    return this.#heedsSignal && this.#stop === undefined;
  }

  stop(): void {
    this.#abort.abort();
    this.#callStop();
  }

  #adopt(result: unknown): void {
    const { onValue, onError } = this.#hooks;
    // The page shows a subscriber by its function's name.
    const app = (value: unknown): void => onValue(value);
    this.#stop = stopperOf(
      isObservable(result) ? result.subscribe({ next: app, error: onError }) : result,
    );
    if (this.#abort.signal.aborted) this.#callStop();
  }

  #callStop(): void {
    const call = async (): Promise<unknown> => this.#stop?.();
    this.#pending++;
    void call()
      .catch(this.#hooks.onError)
      .finally(() => this.#pending--);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null)?.then === 'function';
}

function stopperOf(result: unknown): (() => unknown) | undefined {
  if (typeof result === 'function') return result as () => unknown;
  const members = Object(result) as Record<PropertyKey, unknown>;
  const names = ['unsubscribe', Symbol.asyncDispose, Symbol.dispose, 'close', 'stop'];
  const method = names.map((name) => members[name]).find((each) => typeof each === 'function');
  return method && (() => (method as () => unknown).call(result));
}
