// How long the kit waits for an app once the script is over.
import type { Dut } from '../dut.js';
import type { Simulation } from '../time/simulation.js';

const LONGEST_LOOK_MS = 1000;
/** A DQO queue that has lost packets can be without credit for this long. */
const QUARANTINE_MS = 61_000;
/** How many timers in a row a packet may still be waiting behind. */
const TIMER_ROUNDS = 3;

export interface Limits {
  /** Without progress, and in all. */
  readonly withinMs: number;
  readonly limitMs: number;
}

export class Patience {
  /** The last wait ended at `limitMs`, with the app still making progress. */
  ranOutOfTime = false;
  readonly #duts: readonly Dut[];
  readonly #simulation: Simulation;
  readonly #limits: Limits;

  constructor(duts: readonly Dut[], simulation: Simulation, limits: Limits) {
    this.#duts = duts;
    this.#simulation = simulation;
    this.#limits = limits;
  }

  /** Lets time pass until nothing is found, or what is found stays the same. Returns that. */
  async waitOut(find: () => string[]): Promise<string[]> {
    const { virtual } = this.#simulation;
    const end = virtual.now() + this.#limits.limitMs;
    let last = { state: '', at: virtual.now() };
    for (let ms = 0; ; ms = Math.min(2 * ms || 1, LONGEST_LOOK_MS)) {
      await virtual.advance(ms);
      const found = find();
      const state = [...found, ...this.#duts.map(({ ledger }) => ledger.receipts.length)].join();
      if (state !== last.state) last = { state, at: virtual.now() };
      const hasMissed = this.#duts.some(({ nic }) => nic!.stats().tx.missed > 0);
      const patience = this.#limits.withinMs + (hasMissed ? QUARANTINE_MS : 0);
      if (found.length === 0 || virtual.now() >= last.at + patience) return found;
      if ((this.ranOutOfTime = virtual.now() >= end)) return found;
    }
  }

  /** What comes after `delay` or `bufferTime` has yet to run, though nothing may be owed. */
  async letTimersFire(): Promise<void> {
    const { clock, virtual } = this.#simulation;
    const end = virtual.now() + this.#limits.withinMs;
    for (let round = 0; round < TIMER_ROUNDS; round++) {
      const due = clock.running.reduce(
        (last, { at }) => (at <= end ? Math.max(last, at) : last),
        -1,
      );
      if (due < 0) return;
      await virtual.advance(due - virtual.now());
    }
  }

  /** Why an app that has left work undone may only have needed longer. */
  *hints(): Generator<string> {
    const { clock, realTimer } = this.#simulation;
    const { withinMs, limitMs } = this.#limits;
    const long = clock.running.find(({ ms }) => ms > withinMs);
    if (this.ranOutOfTime)
      yield `it was still making progress ${limitMs} ms after the script ended. If it may be that slow, raise limitMs`;
    else if (long)
      yield `it has a timer of ${long.ms} ms${String(long.site)}. If it may wait that long, raise should.withinMs`;
    if (realTimer)
      yield `it called setTimeout${String(realTimer)}, which virtual time does not wait for: use sleep or clock`;
  }

  /** Work that is still on its way to the app, or from it. */
  *inDriver(): Generator<string> {
    for (const { nic, arrivals } of this.#duts.filter(({ isUp }) => isUp)) {
      const { waiting, inFlight } = nic!.stats().tx;
      const unread = nic!
        .snapshot()
        .queues.some(({ rx }) => rx.backlog > 0 || rx.rings.some(({ ready }) => ready > 0));
      if (nic!.state !== 'running' || unread || arrivals.pending + waiting + inFlight > 0)
        yield `${nic!.state} ${waiting} ${inFlight}`;
    }
  }
}
