// One worker thread, as the main thread sees it.
import { Worker, type Transferable } from 'node:worker_threads';
import { firstValueFrom, filter, Subject, type Observable } from 'rxjs';
import type { BusShare } from '../hw/bus.js';
import type { WorkerEvent } from '../machines/events.js';
import { toError } from '../util/errors.js';
import { Journal } from './journal.js';
import type { Order, Report, ThreadSetup } from './messages.js';

// Through dist/, so that it is found from the TypeScript sources too.
const ENTRY = new URL('../../dist/workers/thread/main.js', import.meta.url);
const LOOKS_A_TIMEOUT = 4;
const MIN_LOAD_MS = 60_000;

export type Failure = Pick<WorkerEvent, 'what' | 'message'> & { readonly cause?: unknown };

export class Member {
  readonly setup: Omit<ThreadSetup, 'link' | 'journal'>;
  readonly journal: Journal;
  readonly share: BusShare;
  readonly reports$: Observable<Report>;
  /** Resolves when the thread has ended, or has been given up on. */
  readonly gone: Promise<void>;
  readonly startedAt = performance.now();
  isGone = false;
  isReady = false;
  /** It outlived its termination, in a native call, so its memory can never be used again. */
  isStuck = false;
  /** Absent if it was told to end. */
  failure: Failure | undefined;

  readonly #worker: Worker;
  readonly #reports = new Subject<Report>();
  readonly #timeoutMs: number;
  #timer: NodeJS.Timeout | undefined;
  #isEnding = false;
  #leave!: () => void;

  constructor(setup: Member['setup'], share: BusShare, timeoutMs: number) {
    [this.setup, this.share, this.#timeoutMs] = [setup, share, timeoutMs];
    this.journal = new Journal(setup.pairs);
    this.reports$ = this.#reports;
    this.gone = new Promise((resolve) => (this.#leave = resolve));
    const workerData: ThreadSetup = { ...setup, link: share.link, journal: this.journal.buffer };
    try {
      this.#worker = new Worker(ENTRY, {
        name: setup.name,
        workerData,
        transferList: share.transfer as Transferable[],
        execArgv: inheritableFlags(),
      });
    } catch (error) {
      share.close();
      throw error;
    }
    this.#worker.on('message', (report: Report) => {
      if (report.type === 'ready') this.#watchHeartbeat();
      this.#reports.next(report);
    });
    this.#worker.on('error', (cause: unknown) =>
      this.#fail('threw', `threw: ${toError(cause).message}`, cause),
    );
    this.#worker.on('exit', (code) => {
      if (!this.#isEnding) this.#fail('exited', `exited with code ${code}.`);
      this.#finish();
    });
    const loadMs = Math.max(MIN_LOAD_MS, timeoutMs);
    this.#after(loadMs, () => this.#kill(`was still loading after ${loadMs} ms.`));
  }

  tell(order: Order): void {
    if (!this.isGone) this.#worker.postMessage(order);
  }

  /** Resolves with nothing if the thread ends first. */
  hear<Type extends Report['type']>(
    type: Type,
    isAwaited: (report: Report & { type: Type }) => boolean = () => true,
  ): Promise<(Report & { type: Type }) | undefined> {
    const wanted = (report: Report): report is Report & { type: Type } => report.type === type;
    return firstValueFrom(this.#reports.pipe(filter(wanted), filter(isAwaited)), {
      defaultValue: undefined,
    });
  }

  /** Its streams end, and it has one timeout in which to exit by itself. */
  end(order: Order & { type: 'end' }): Promise<void> {
    if (this.#isEnding || this.isGone) return this.gone;
    this.#isEnding = true;
    this.tell(order);
    if (this.failure === undefined) this.#awaitExit();
    return this.gone;
  }

  /** One that only a timer or a socket keeps alive still has a heartbeat, and has not failed. */
  #awaitExit(): void {
    this.#after(this.#timeoutMs / 2, () => {
      const { beats } = this.journal;
      this.#after(this.#timeoutMs / 2, () => {
        if (!this.isReady || this.journal.beats !== beats) return this.#terminate();
        return this.#kill(`was still busy ${this.#timeoutMs} ms after its streams had ended.`);
      });
    });
  }

  /** By looks and not by the clock, so that a stall of the main thread is not held against it. */
  #watchHeartbeat(): void {
    this.isReady = true;
    let [beats, stale] = [this.journal.beats, 0];
    const look = (): void => {
      stale = this.journal.beats === beats ? stale + 1 : 0;
      beats = this.journal.beats;
      if (stale < LOOKS_A_TIMEOUT) return this.#after(this.#timeoutMs / LOOKS_A_TIMEOUT, look);
      return this.#kill(
        `did not return to its event loop for ${this.#timeoutMs} ms. Split its work, or raise timeoutMs.`,
      );
    };
    if (!this.#isEnding) this.#after(this.#timeoutMs / LOOKS_A_TIMEOUT, look);
  }

  #kill(why: string): void {
    this.#fail('hung', why);
    this.#terminate();
  }

  #terminate(): void {
    this.journal.epoch = 0;
    void this.#worker.terminate();
    this.#after(this.#timeoutMs, () => {
      this.isStuck = true;
      this.#worker.unref();
      this.#finish();
    });
  }

  #fail(what: Failure['what'], why: string, cause?: unknown): void {
    const { name, module } = this.setup;
    const message = this.isReady
      ? `${name} ${why}`
      : `${name} could not start ${module}. It ${why}`;
    this.failure ??= { what: this.isReady ? what : 'failed-to-load', message, cause };
  }

  #finish(): void {
    if (this.isGone) return;
    this.isGone = true;
    clearTimeout(this.#timer);
    this.share.close();
    this.#leave();
    this.#reports.complete();
  }

  #after(ms: number, task: () => void): void {
    clearTimeout(this.#timer);
    if (!this.isGone) this.#timer = setTimeout(task, ms);
  }
}

/** Loaders and conditions, so that a module loads as it would here. Flags such as --eval would not do. */
function inheritableFlags(): string[] {
  const takesValue = /^(--(import|require|loader|experimental-loader|conditions)|-[rC])$/;
  const stands =
    /^--(import|require|loader|experimental-[\w-]+|conditions|enable-source-maps)(=|$)/;
  return process.execArgv.filter(
    (flag, at, all) =>
      stands.test(flag) || takesValue.test(flag) || takesValue.test(all[at - 1] ?? ''),
  );
}
