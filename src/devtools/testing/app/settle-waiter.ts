import type { Dut } from '../dut.js';
import { describeRealTime } from '../explain-hang.js';
import type { Simulation } from '../time/simulation.js';

const MAX_POLL_INTERVAL_MS = 1000;
/** How long a DQO TX queue may lack credit while the tags of lost packets are quarantined. */
const TAG_QUARANTINE_MS = 61_000;
/** The longest chain of timers, one after another, that the kit waits for a packet to pass. */
const TIMER_ROUNDS = 3;

/** Advances virtual time after the script has ended, until the app has finished or is stuck. */
export class SettleWaiter {
  /** True if the last wait ended at `limitMs`, with the app still making progress. */
  ranOutOfTime = false;
  readonly #duts: readonly Dut[];
  readonly #simulation: Simulation;
  /** The longest wait without progress, and the longest wait in total. */
  readonly withinMs: number;
  readonly #limitMs: number;

  constructor(duts: readonly Dut[], simulation: Simulation, withinMs: number, limitMs: number) {
    this.#duts = duts;
    this.#simulation = simulation;
    this.withinMs = withinMs;
    this.#limitMs = limitMs;
  }

  /** Advances time until `find` returns nothing, or progress stops. Returns its last result. */
  async waitToSettle(find: () => string[]): Promise<string[]> {
    const { virtual } = this.#simulation;
    const end = virtual.now() + this.#limitMs;
    let last = { state: '', at: virtual.now() };
    for (let ms = 0; ; ms = Math.min(2 * ms || 1, MAX_POLL_INTERVAL_MS)) {
      await virtual.advance(ms);
      const found = find();
      const state = [...found, ...this.#duts.map(({ log }) => log.rxPackets.length)].join();
      if (state !== last.state) last = { state, at: virtual.now() };
      const hasMissed = this.#duts.some(({ nic }) => nic!.stats().tx.missed > 0);
      const stallLimitMs = this.withinMs + (hasMissed ? TAG_QUARANTINE_MS : 0);
      if (found.length === 0 || virtual.now() >= last.at + stallLimitMs) return found;
      if ((this.ranOutOfTime = virtual.now() >= end)) return found;
    }
  }

  /** Fires the app's timers, since code after `delay` or `bufferTime` may still misbehave. */
  async letTimersFire(): Promise<void> {
    const { virtual } = this.#simulation;
    const end = virtual.now() + this.withinMs;
    for (let round = 0; round < TIMER_ROUNDS; round++) {
      const timers = this.#simulation.runningTimers.filter(({ at }) => at <= end);
      const due = timers.reduce((last, { at }) => Math.max(last, at), -1);
      if (due < 0) return;
      await virtual.advance(due - virtual.now());
    }
  }

  /** Suggests reasons why an app with unfinished work may only have needed more time. */
  *hints(): Generator<string> {
    const long = this.#simulation.runningTimers.find(({ ms }) => ms > this.withinMs);
    if (this.ranOutOfTime)
      yield `it was still making progress ${this.#limitMs} ms after the script ended. If it may be that slow, raise limitMs`;
    else if (long)
      yield `it has a timer of ${long.ms} ms${String(long.site)}. If it may wait that long, raise should.withinMs`;
    yield* describeRealTime(this.#simulation);
  }

  /** Yields a status line for each NIC that still has frames on their way to or from the app. */
  *pendingInDriver(): Generator<string> {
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
