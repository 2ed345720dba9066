import type { Dut } from '../dut.js';

/** Far more packets than a consumer keeps by default. */
const MIN_BACKLOG = 1024;
/** How many packets must come out in turn, and how often their wait must grow, before a verdict. */
const MIN_OUTPUTS = 128;
const MIN_RISES = 8;
const MIN_RISE_MS = 0.5;

/**
 * Notices, during a flood, that packets queue inside the app and nothing holds the NIC back. Many
 * packets in the app are no fault by themselves: behind `delay` or `bufferTime` the wait stays level,
 * and behind `mergeMap` new packets overtake old ones. Only in a queue does each wait longer.
 */
export class BacklogDetector {
  problem: string | undefined;
  readonly #duts: readonly Dut[];
  readonly #waiting = new Map<string, { readonly serial: number; readonly at: number }[]>();
  #received = 0;
  #backlog = 0;
  #streak = { outputs: 0, rises: 0, waitMs: 0 };

  constructor(duts: readonly Dut[]) {
    this.#duts = duts;
  }

  noteExpected(hash: string, at: number): void {
    if (!this.#duts.some(({ log }) => log.isFlooded)) return;
    const entry = { serial: this.#received++, at };
    if (this.#waiting.get(hash)?.push(entry) === undefined) this.#waiting.set(hash, [entry]);
    this.#backlog++;
  }

  noteOutput(hash: string, at: number): void {
    const entry = this.#waiting.get(hash)?.shift();
    if (entry === undefined || this.problem) return;
    const [streak, waitMs] = [this.#streak, at - entry.at];
    const isRecent = this.#received - entry.serial < MIN_BACKLOG / 2;
    if (this.#backlog-- < MIN_BACKLOG || isRecent) {
      this.#streak = { outputs: 0, rises: 0, waitMs: 0 };
      return;
    }
    if (waitMs >= streak.waitMs + MIN_RISE_MS)
      [streak.rises, streak.waitMs] = [streak.rises + 1, waitMs];
    if (++streak.outputs < MIN_OUTPUTS || streak.rises < MIN_RISES || this.#hasBusyConsumer) return;
    this.problem =
      `its backlog only grows: in a flood, ${this.#backlog} packets waited in it, each for longer ` +
      'than the last, and nothing held the NIC back. concatMap, mergeMap with a limit and a chain ' +
      'of promises all queue without bound: use mapAsync or for await';
  }

  /** Whether the packets may be waiting in a consumer that has a limit, in windows or one by one. */
  get #hasBusyConsumer(): boolean {
    const queues = this.#duts.flatMap(({ nic }) => nic!.snapshot().queues);
    return queues.some(({ rx }) => rx.consumers?.some(({ waiting }) => waiting > 0));
  }
}
