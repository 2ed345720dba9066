import { firstValueFrom, merge } from 'rxjs';
import type { Clock } from '../../../util/clock.js';
import type { Dut } from '../dut.js';
import { counted, tally } from '../errors.js';
import { stuckConsumers } from '../explain-hang.js';
import { refuseWithout } from '../setup.js';
import type { Simulation } from '../time/simulation.js';
import type { App, AppStage, Expectations } from './contract.js';
import { Launch } from './app-handle.js';
import { Outputs } from './output-checker.js';
import { Patience, type Limits } from './settle-waiter.js';
import * as pipeline from './pipeline-checks.js';
import { Runaway } from './loop-detector.js';
import { Thrown } from './error-collector.js';

const DEFAULT_WITHIN_MS = 30_000;
const REAL_TIME_HINT =
  'if it waits for setTimeout or I/O, virtual time does not: see sleep and clock.waitFor';

export interface AppSetting {
  readonly should: Expectations;
  /** Those that it has: `nic`, and perhaps `output`. */
  readonly duts: readonly Dut[];
  readonly simulation: Simulation;
  readonly limitMs: number;
}

export interface Untested {
  readonly why: string;
  /** A script may send only what the app should ignore. */
  readonly mayBeMeant: boolean;
}

/** Runs the user's app beside a script, and finds what is wrong with it. */
export class AppUnderTest {
  readonly runaway: Runaway;
  readonly thrown: Thrown;
  /** The script waits for the app to subscribe. */
  isStarting = true;

  readonly #should: Expectations;
  readonly #duts: readonly Dut[];
  readonly #simulation: Simulation;
  readonly #limits: Limits;
  readonly #patience: Patience;
  readonly #outputs: Outputs;
  readonly #launch: Launch;
  readonly #problems: string[] = [];
  /** What was first found wrong with its subscriptions. */
  #death: string | undefined;
  #seemsToWait = false;
  #hints: string[] = [];

  constructor(app: App, { should, duts, simulation, limitMs }: AppSetting) {
    const now = (): number => simulation.virtual.now();
    this.#should = should;
    this.#duts = duts;
    this.#simulation = simulation;
    this.#limits = { withinMs: should.withinMs ?? DEFAULT_WITHIN_MS, limitMs };
    this.#patience = new Patience(duts, simulation, this.#limits);
    this.#outputs = new Outputs(should, duts, now);
    this.runaway = new Runaway(duts, now);
    this.thrown = new Thrown(duts);
    simulation.keepError = (error) => this.thrown.noteUnhandled(error);
    for (const dut of duts) this.#checkAsItRuns(dut);
    this.#launch = new Launch(app, (signal) => this.#stage(signal), {
      onValue: (value) => this.#outputs.handle(value),
      onError: (error) => this.thrown.noteFailure(error),
    });
  }

  /** The causes come before what they led to. */
  get problems(): string[] {
    const all = [...this.thrown.problems, ...(this.#death ? [this.#death] : []), ...this.#problems];
    if (all.length === 0) return all;
    const guess = this.#seemsToWait && this.#hints.length === 0 ? [REAL_TIME_HINT] : [];
    return [...all, ...this.thrown.hiddenFrom(all), ...this.#hints, ...guess];
  }

  /** Resolves once it has subscribed, or has done all that it will do by itself. */
  async ready(): Promise<void> {
    const { virtual, clock } = this.#simulation;
    const sleep = (ms: number): Promise<void> =>
      new Promise((done) => virtual.setTimeout(done, ms));
    if (this.#should.receive !== false && !this.#duts.some(pipeline.hasListened)) {
      const subscribed$ = merge(...this.#duts.map(({ ledger }) => ledger.appSubscribed$));
      const givenUp = this.#launch.returned.then(() =>
        clock.running.length > 0 ? sleep(this.#limits.withinMs) : undefined,
      );
      await Promise.race([firstValueFrom(subscribed$), givenUp]);
    }
    await sleep(0);
    this.isStarting = false;
  }

  /** Lets it catch up, checks what it has done, and stops it. */
  async finish(): Promise<void> {
    const [patience, should] = [this.#patience, this.#should];
    const catchUp = (): Promise<unknown> =>
      patience.waitOut(() => [...this.#unfinished(), ...patience.inDriver()]);
    await catchUp();
    this.#checkAlive('at the end');
    if (this.#areAllUp && should.receive !== false && should.drop !== true)
      this.#check(pipeline.missedPackets, this.#listened);

    this.thrown.isIdle = true;
    if (this.#unfinished().next().done) await patience.letTimersFire().then(catchUp);
    this.#problems.push(...this.#unfinished());
    this.#seemsToWait = this.#problems.some((problem) => problem.startsWith('it is stuck'));
    if (this.#outputs.sawMissing || this.#problems.some((problem) => problem.startsWith('it is ')))
      this.#hints = [...patience.hints()];
    if (should.drop !== true && (should.forward ?? should.answer) !== undefined)
      this.#check(pipeline.misusedSends);
    if (this.#outputs.sawRepeats) this.#check(pipeline.doubleSubscriptions);

    this.thrown.isStopping = true;
    this.#launch.stop();
    if (!this.#launch.canStop) return;
    const left = (): string[] => this.#duts.flatMap((dut) => [...pipeline.leftSubscriptions(dut)]);
    const lingering = await patience.waitOut(left);
    this.#problems.push(...lingering);
    if (lingering.length > 0 && this.#launch.stopsBySignalAlone)
      this.#hints.push('it took signal from its stage, so it should stop when that aborts');
  }

  /** Call once the NICs have closed. */
  async checkLeftovers(): Promise<void> {
    const { clock, virtual } = this.#simulation;
    const launch = this.#launch;
    // A loop may have many packets left to work through.
    const isBusy = (): boolean => !launch.hasReturned && clock.running.length > 0;
    await this.#patience.waitOut(() => (isBusy() ? [`${virtual.now()}`] : []));
    const leftovers = (): string[] => [
      ...this.#duts.flatMap((dut) => [...pipeline.leftBursts(dut)]),
      ...tally(clock.running.map(({ site }) => String(site))).map(
        ([site, count]) => `${counted(count, 'timer')}${site} still ran after the NIC had closed`,
      ),
      ...(launch.hasReturned ? [] : ['its promise did not settle, though the NIC had closed']),
    ];
    this.#problems.push(...(await this.#patience.waitOut(leftovers)));
    this.#seemsToWait ||= !launch.hasReturned && clock.running.length === 0;
  }

  /** What is wrong with the scenario itself, so that no verdict on the app would mean anything. */
  get misuse(): Error | undefined {
    return this.runaway.error ?? this.#outputs.misuse;
  }

  /** What kept `should` from asking anything of the app, which would then pass whatever it does. */
  get untested(): Untested | undefined {
    const { forward, answer, handle } = this.#should;
    const [duts, outputs] = [this.#duts, this.#outputs];
    if (!(forward || answer || handle) || outputs.expectsAny) return undefined;
    if (duts.some(({ ending }) => ending?.error)) return undefined;
    if (outputs.sawKey)
      return { why: 'should wanted none of the frames that reached the app', mayBeMeant: true };
    const why = duts.some(({ ledger }) => ledger.receipts.length > 0)
      ? 'should.by found no key in any frame that reached the app'
      : `No frame reached the app${pipeline.describeLosses(duts[0]!)}`;
    return { why, mayBeMeant: false };
  }

  get #areAllUp(): boolean {
    return this.#duts.every((dut) => dut.isUp);
  }

  /** It need not listen to its output. */
  get #listened(): Dut[] {
    return this.#duts.filter((dut) => dut.name === 'nic' || pipeline.hasListened(dut));
  }

  #check(check: (dut: Dut) => Iterable<string>, duts = this.#duts): void {
    for (const dut of duts) this.#problems.push(...check(dut));
  }

  #stage(signal: () => AbortSignal): AppStage {
    const simulation = this.#simulation;
    const { clock, scheduler, virtual } = simulation;
    // As with Node's timers, no wait is shorter than 1 ms. A loop that polls would stop time otherwise.
    const wait: Clock['setTimeout'] = (task, ms) => clock.setTimeout(task, ms >= 1 ? ms : 1);
    const stage = {
      ...Object.fromEntries(this.#duts.map((dut) => [dut.name, dut.watchedBy('app', simulation)])),
      get signal() {
        return signal();
      },
      handled: (value: unknown) => this.#outputs.handle(value),
      clock: {
        now: () => clock.now(),
        setTimeout: wait,
        clearTimeout: (timer) => clock.clearTimeout(timer),
        defer: (task) => clock.defer(task),
        waitFor: (promise) => virtual.waitFor(promise),
      } satisfies AppStage['clock'],
      scheduler,
      sleep: (ms = 0) => new Promise<void>((resolve) => wait(resolve, ms)),
    };
    refuseWithout(stage, 'output');
    return stage as unknown as AppStage;
  }

  /** What it has still to do, or has done wrong. */
  *#unfinished(): Generator<string> {
    const { withinMs } = this.#limits;
    for (const { name, nic } of this.#areAllUp ? this.#duts : []) {
      for (const stuck of stuckConsumers(name, nic!)) {
        yield this.#patience.ranOutOfTime
          ? `it is too slow: ${stuck}`
          : `it is stuck: ${stuck}, after ${withinMs} ms without progress`;
      }
    }
    yield* this.#outputs.problems(!this.#areAllUp);
  }

  #checkAsItRuns(dut: Dut): void {
    const { virtual } = this.#simulation;
    const { name, nic, events, ledger } = dut;
    let resets = nic!.stats().resets;
    nic!.state$.subscribe((state) => {
      if (state !== 'running' || nic!.stats().resets === resets) return;
      resets = nic!.stats().resets;
      const cause = events.findLast((event) => event.type === 'reset')?.cause;
      const when = `after reset ${resets} of ${name} (${cause})`;
      virtual.setTimeout(() => this.isStarting || this.#checkAlive(when), 0);
    });
    ledger.appClosing$.subscribe((site) => {
      if (this.#should.receive === false || this.thrown.isIdle || !this.#areAllUp) return;
      this.#death ??= `it closed ${name}${String(site)} at ${virtual.now()} ms, before it was stopped`;
    });
  }

  #checkAlive(when: string): void {
    const isRunning = this.#duts.every(({ nic }) => nic!.state === 'running');
    if (this.#should.receive === false || this.thrown.isIdle || !isRunning) return;
    const why = this.#listened.map(pipeline.deafness).find(Boolean);
    if (why) this.#death ??= `its pipeline is not alive ${when}: ${why}`;
  }
}
