import { EmptyError, firstValueFrom, merge } from 'rxjs';
import { GvnicError, hasCode } from '../../../util/errors.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { counted, tally } from '../errors.js';
import { stuckConsumers } from '../hung.js';
import { refuseWithout } from '../setup.js';
import type { Simulation } from '../time/simulation.js';
import type { App, AppStage, Expectations } from './contract.js';
import { Launch } from './launch.js';
import { Outputs } from './outputs.js';
import {
  deafness,
  doubleSubscriptions,
  leftBursts,
  leftSubscriptions,
  missedPackets,
  misusedSends,
  subscriptionsOf,
} from './pipeline.js';

const DEFAULT_WITHIN_MS = 30_000;
const LONGEST_LOOK_MS = 1000;
/** A DQO queue that has lost packets can be without credit for this long. */
const QUARANTINE_MS = 61_000;
/** Of the app's own frames that come back to it with no time passing. */
const RUNAWAY_FRAMES = 100_000;

/** Runs the user's app beside a script, and finds what is wrong with it. */
export class AppUnderTest {
  /** Rejects if traffic keeps time from passing. */
  readonly runaway: Promise<never>;
  ranAway = false;
  /** The script waits for the app to subscribe. */
  isStarting = true;

  readonly #should: Expectations;
  /** Those that it has: `nic`, and perhaps `output`. */
  readonly #duts: readonly Dut[];
  readonly #simulation: Simulation;
  readonly #outputs: Outputs;
  readonly #launch: Launch;
  readonly #thrown: unknown[] = [];
  readonly #problems: string[] = [];
  /** What was first found wrong with its subscriptions. */
  #death: string | undefined;
  #isStopping = false;

  constructor(app: App, should: Expectations, duts: readonly Dut[], simulation: Simulation) {
    this.#should = should;
    this.#duts = duts;
    this.#simulation = simulation;
    this.#outputs = new Outputs(should, duts, () => simulation.clock.now());
    this.runaway = new Promise((_, reject) => this.#watchForRunaway(reject));
    this.runaway.catch(() => {});
    for (const dut of duts) this.#checkAfterResets(dut);
    this.#launch = new Launch(app, (signal) => this.#stage(signal), {
      onValue: (value) => this.#outputs.handle(value),
      onError: (error) => this.#isExcused(error) || this.#thrown.push(error),
    });
  }

  get hasFailed(): boolean {
    return this.#thrown.length > 0;
  }

  get firstError(): unknown {
    return this.#thrown[0] ?? this.#simulation.unhandled[0];
  }

  /** The causes come before what they led to. */
  get problems(): string[] {
    const errors = [
      ...this.#thrown.map((error) => `it failed with ${describeError(error)}`),
      ...this.#simulation.unhandled.map((error) => this.#describeUnhandled(error)),
    ];
    const told = tally(errors).map(([text, count]) =>
      count > 1 ? `${text}, ${count} times` : text,
    );
    const all = [...told, ...(this.#death ? [this.#death] : []), ...this.#problems];
    const hidden = this.#duts
      .flatMap(({ ledger: { lastThrown } }) => (lastThrown ? [lastThrown.error] : []))
      .filter((error) => !this.#isExcused(error))
      .map(describeError)
      .filter((text) => all.length > 0 && !all.some((problem) => problem.includes(text)));
    return [...all, ...hidden.map((text) => `on the way, it caught or retried after ${text}`)];
  }

  /** Resolves once it has subscribed, or has done all that it will do by itself. */
  async ready(): Promise<void> {
    const { virtual } = this.#simulation;
    const isSubscribed = this.#duts.some((dut) => subscriptionsOf(dut).some((s) => s.receives));
    if (!isSubscribed && this.#should.receive !== false) {
      const subscribed$ = merge(...this.#duts.map(({ ledger }) => ledger.appSubscribed$));
      await Promise.race([firstValueFrom(subscribed$), this.#launch.returned]);
    }
    await new Promise<void>((resolve) => virtual.setTimeout(resolve, 0));
    this.isStarting = false;
  }

  /** Lets it catch up, checks what it has done, and stops it. */
  async finish(limitMs: number): Promise<void> {
    if (this.ranAway) return void (this.#isStopping = true);
    await this.#waitOut(() => [...this.#unfinished(), ...this.#inDriver()], limitMs);
    const isUp = this.#duts.every((dut) => dut.isUp);
    if (isUp) this.#checkAlive('at the end');
    if (isUp && this.#mustGetAll)
      this.#problems.push(...this.#duts.flatMap((dut) => [...missedPackets(dut)]));
    this.#problems.push(...this.#unfinished());
    if (this.#should.drop !== true && (this.#should.forward ?? this.#should.answer) !== undefined)
      this.#problems.push(...this.#duts.flatMap((dut) => [...misusedSends(dut)]));
    if (this.#problems.some((problem) => problem.includes(' twice')))
      this.#problems.push(...this.#duts.flatMap((dut) => [...doubleSubscriptions(dut)]));

    this.#isStopping = true;
    this.#launch.stop();
    if (!this.#launch.canStop) return;
    const left = (): string[] => this.#duts.flatMap((dut) => [...leftSubscriptions(dut)]);
    this.#problems.push(...(await this.#waitOut(left, limitMs)));
  }

  /** Call once the NICs have closed. */
  async checkLeftovers(limitMs: number): Promise<void> {
    const { clock, virtual } = this.#simulation;
    // A loop may have many packets left to work through.
    const isBusy = (): boolean => !this.#launch.hasReturned && clock.running.length > 0;
    await this.#waitOut(() => (isBusy() ? [`${virtual.now()}`] : []), limitMs);
    const leftovers = (): string[] => [
      ...this.#duts.flatMap((dut) => [...leftBursts(dut)]),
      ...tally(clock.running.map(String)).map(
        ([site, count]) => `${counted(count, 'timer')}${site} still ran after the NIC had closed`,
      ),
      ...(this.#launch.hasReturned
        ? []
        : ['its promise did not settle, though the NIC had closed']),
    ];
    this.#problems.push(...(await this.#waitOut(leftovers, limitMs)));
    clock.cancelAll();
  }

  throwMisuse(): void {
    if (this.#outputs.misuse) throw this.#outputs.misuse;
  }

  /** Or a script that forgot its traffic would pass whatever the app does. */
  checkWasTested(): void {
    const { forward, answer, handle } = this.#should;
    if (!(forward || answer || handle)) return;
    if (this.#duts.some(({ ledger, ending }) => ledger.arrived.length > 0 || ending?.error)) return;
    throw new GvnicError(
      'invalid-option',
      'No frame arrived for the app, so nothing of should was checked. Have the script call ' +
        'arrive(frames(100)), or send from peer.nic.',
    );
  }

  get #withinMs(): number {
    return this.#should.withinMs ?? DEFAULT_WITHIN_MS;
  }

  get #mustGetAll(): boolean {
    return this.#should.receive !== false && this.#should.drop !== true;
  }

  #stage(signal: () => AbortSignal): AppStage {
    const { clock, scheduler } = this.#simulation;
    const stage = {
      ...Object.fromEntries(this.#duts.map((dut) => [dut.name, dut.watchedBy('app')])),
      get signal() {
        return signal();
      },
      handled: (value: unknown) => this.#outputs.handle(value),
      clock,
      scheduler,
      sleep: (ms = 0) => new Promise<void>((resolve) => clock.setTimeout(resolve, ms)),
    };
    refuseWithout(stage, 'output');
    return stage as unknown as AppStage;
  }

  /** What it has still to do, or has done wrong. */
  *#unfinished(): Generator<string> {
    const isUp = this.#duts.every((dut) => dut.isUp);
    for (const { name, nic } of isUp ? this.#duts : []) {
      for (const stuck of stuckConsumers(name, nic!))
        yield `it is stuck: ${stuck}, after ${this.#withinMs} ms without progress`;
    }
    yield* this.#outputs.problems(!isUp);
  }

  /** Work that is still on its way to the app, or from it. */
  *#inDriver(): Generator<string> {
    for (const { nic, arrivals } of this.#duts.filter(({ isUp }) => isUp)) {
      const { waiting, inFlight } = nic!.stats().tx;
      const unread = nic!
        .snapshot()
        .queues.some(({ rx }) => rx.backlog > 0 || rx.rings.some(({ ready }) => ready > 0));
      if (nic!.state !== 'running' || unread || arrivals.pending + waiting + inFlight > 0)
        yield `${nic!.state} ${waiting} ${inFlight}`;
    }
  }

  /** Lets time pass until nothing is found, or what is found stays the same. Returns that. */
  async #waitOut(find: () => string[], limitMs: number): Promise<string[]> {
    const { virtual } = this.#simulation;
    const end = virtual.now() + limitMs;
    let last = { state: '', at: virtual.now() };
    for (let ms = 0; ; ms = Math.min(2 * ms || 1, LONGEST_LOOK_MS)) {
      const slept = new Promise<void>((resolve) => virtual.setTimeout(resolve, ms));
      await virtual.until(Promise.race([slept, this.runaway.catch(() => {})]));
      const found = find();
      const state = `${found.join()} ${this.#duts.map(({ ledger }) => ledger.receipts.length).join()}`;
      if (state !== last.state) last = { state, at: virtual.now() };
      const hasMissed = this.#duts.some(({ nic }) => nic!.stats().tx.missed > 0);
      const patience = this.#withinMs + (hasMissed ? QUARANTINE_MS : 0);
      const isOver = virtual.now() >= Math.min(end, last.at + patience);
      if (found.length === 0 || isOver || this.ranAway) return found;
    }
  }

  #checkAfterResets(dut: Dut): void {
    const { virtual } = this.#simulation;
    const { nic } = dut;
    let resets = nic!.stats().resets;
    nic!.state$.subscribe((state) => {
      const cause = dut.events.findLast((event) => event.type === 'reset')?.cause;
      if (state !== 'running' || nic!.stats().resets === resets) return;
      resets = nic!.stats().resets;
      const when = `after reset ${resets} of ${dut.name} (${cause})`;
      virtual.setTimeout(() => this.isStarting || this.#checkAlive(when), 0);
    });
  }

  #checkAlive(when: string): void {
    const isRunning = this.#duts.every(({ nic }) => nic!.state === 'running');
    if (this.#should.receive === false || this.#isStopping || !isRunning) return;
    // It need not listen to its output.
    const listened = this.#duts.filter((dut) => dut.name === 'nic' || dut.ledger.lastEnding);
    const why = listened.map(deafness).find(Boolean);
    if (why) this.#death ??= `its pipeline is not alive ${when}: ${why}`;
  }

  #watchForRunaway(reject: (error: Error) => void): void {
    let instant = { at: 0, frames: 0 };
    const count = (): void => {
      const at = this.#simulation.virtual.now();
      if (at !== instant.at) instant = { at, frames: 0 };
      if (++instant.frames !== RUNAWAY_FRAMES) return;
      this.ranAway = true;
      reject(
        new GvnicError(
          'hung',
          `${RUNAWAY_FRAMES} of the app's own frames came back to it with no time passing. If it ` +
            "sends what it receives, they go round on a loopback: give model: { wire: 'none' }. If " +
            'it means to send that many, have it sleep(1) now and then.',
        ),
      );
    };
    const sent = new Set<string>();
    for (const { ledger } of this.#duts) {
      ledger.appSent$.subscribe(({ print }) => sent.add(print));
      ledger.appReceived$.subscribe(({ print }) => sent.has(print) && count());
    }
  }

  /** An app that hands the end of its NIC on to its caller has handled it. */
  #isExcused(error: unknown): boolean {
    if (this.#launch?.isAbort(error)) return true;
    const ended = this.#duts.filter(({ isUp }) => !isUp);
    const isEnd = hasCode(error, 'closed') || error instanceof EmptyError;
    return ended.some(({ ending }) => isEnd || error === ending?.error);
  }

  #describeUnhandled(error: unknown): string {
    const failed = this.#duts.find(({ ending }) => ending?.error === error);
    return failed
      ? `${failed.name} failed, and nothing handled that, which would end the process. Give each ` +
          `subscriber an error callback. It was ${describeError(error)}`
      : `nothing handled ${describeError(error)}`;
  }
}
