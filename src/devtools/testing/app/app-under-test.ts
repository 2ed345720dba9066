import { firstValueFrom, merge } from 'rxjs';
import type { Dut } from '../dut.js';
import { pluralize, countEach } from '../errors.js';
import { describeRealTime, stuckConsumers } from '../explain-hang.js';
import type { Simulation } from '../time/simulation.js';
import { appStageOf, type AppStageParts } from './app-stage.js';
import type { App, Expectations } from './contract.js';
import { AppHandle } from './app-handle.js';
import { OutputChecker } from './output-checker.js';
import { SettleWaiter } from './settle-waiter.js';
import * as pipeline from './pipeline-checks.js';
import { LoopDetector } from './loop-detector.js';
import { AppErrorCollector } from './error-collector.js';

const DEFAULT_WITHIN_MS = 30_000;
const REAL_TIME_HINT =
  'if it waits for setTimeout or I/O, virtual time does not: see sleep and clock.waitFor';

export interface AppTestOptions extends AppStageParts {
  readonly should: Expectations;
  readonly limitMs: number;
}

export interface UntestedReason {
  readonly why: string;
  /** True if this may be deliberate: a script may send only frames that the app should ignore. */
  readonly mayBeIntended: boolean;
}

/** Runs the user's app beside a script, and collects the problems found with the app. */
export class AppUnderTest {
  readonly loopDetector: LoopDetector;
  readonly errors: AppErrorCollector;
  /** True while the script is waiting for the app to subscribe. */
  isStarting = true;

  readonly #should: Expectations;
  readonly #duts: readonly Dut[];
  readonly #simulation: Simulation;
  readonly #waiter: SettleWaiter;
  readonly #outputs: OutputChecker;
  readonly #appHandle: AppHandle;
  readonly #problems: string[] = [];
  /** The first sign that the app stopped receiving: it lost a subscription or closed its NIC. */
  #livenessProblem: string | undefined;
  #mayAwaitRealTime = false;
  #hints: string[] = [];

  constructor(app: App, options: AppTestOptions) {
    const { should, duts, simulation, limitMs, mailbox } = options;
    const now = (): number => simulation.virtual.now();
    this.#should = should;
    this.#duts = duts;
    this.#simulation = simulation;
    this.#waiter = new SettleWaiter(
      duts,
      simulation,
      should.withinMs ?? DEFAULT_WITHIN_MS,
      limitMs,
    );
    this.#outputs = new OutputChecker(should, duts, now);
    this.loopDetector = new LoopDetector(duts, now);
    this.errors = new AppErrorCollector(duts);
    simulation.onUnhandledError = (error) => this.errors.noteUnhandled(error);
    for (const dut of duts) this.#watchResetsAndClose(dut);
    const endMessages = (): void => mailbox.endMessages();
    duts[0]!.nic!.state$.subscribe({ complete: endMessages, error: endMessages });
    const handled = (value: unknown): void => this.#outputs.handle(value);
    this.#appHandle = new AppHandle(app, (signal) => appStageOf(options, signal, handled), {
      onValue: (value) => (this.#outputs.emit(value), mailbox.emit(value)),
      onComplete: () => mailbox.endValues(),
      onError: (error) => this.errors.noteFailure(error),
    });
  }

  /** All problems found with the app, with causes listed before their effects. */
  get problems(): string[] {
    const liveness = this.#livenessProblem ? [this.#livenessProblem] : [];
    const all = [...this.errors.problems, ...liveness, ...this.#problems];
    if (all.length === 0) return all;
    const hints = new Set(this.#hints);
    if (this.#mayAwaitRealTime)
      for (const hint of describeRealTime(this.#simulation)) hints.add(hint);
    if (this.#mayAwaitRealTime && hints.size === 0) hints.add(REAL_TIME_HINT);
    return [...all, ...this.errors.describeCaughtErrors(all), ...hints];
  }

  /** Resolves once the app has subscribed to packets, or has finished starting without doing so. */
  async ready(): Promise<void> {
    const simulation = this.#simulation;
    const { virtual } = simulation;
    const sleep = (ms: number): Promise<void> =>
      new Promise((done) => virtual.setTimeout(done, ms));
    if (this.#should.receive !== false && !this.#duts.some(pipeline.hasEverSubscribed)) {
      const subscribed$ = merge(...this.#duts.map(({ log }) => log.appSubscribed$));
      const givenUp = this.#appHandle.returned.then(() =>
        simulation.runningTimers.length > 0 ? sleep(this.#waiter.withinMs) : undefined,
      );
      await Promise.race([firstValueFrom(subscribed$), givenUp]);
    }
    await sleep(0);
    await virtual.waitFor(simulation.collectRxjsErrors());
    this.isStarting = false;
  }

  /** Lets the app catch up with its traffic, checks its output, and stops it. */
  async finish(): Promise<void> {
    const [waiter, should] = [this.#waiter, this.#should];
    const catchUp = (): Promise<unknown> =>
      waiter.waitToSettle(() => [...this.#unfinishedWork(), ...waiter.pendingInDriver()]);
    await catchUp();
    this.#checkSubscribed('at the end');
    if (this.#areAllUp && should.receive !== false && should.drop !== true)
      this.#check(pipeline.missedPackets, this.#subscribedDuts);

    await this.#simulation.collectRxjsErrors();
    this.errors.trafficIsOver = true;
    if (this.#unfinishedWork().next().done) await waiter.letTimersFire().then(catchUp);
    this.#problems.push(...this.#outputs.backlogProblems, ...this.#unfinishedWork());
    this.#mayAwaitRealTime = this.#problems.some((problem) => problem.startsWith('it is stuck'));
    if (this.#outputs.sawMissing || this.#problems.some((problem) => problem.startsWith('it is ')))
      this.#hints = [...waiter.hints()];
    if (should.drop !== true && (should.forward ?? should.answer) !== undefined)
      this.#check(pipeline.misusedSends);
    if (this.#outputs.sawRepeats) this.#check(pipeline.doubleSubscriptions);

    this.errors.isStopping = true;
    this.#appHandle.stop();
    if (!this.#appHandle.canStop) return;
    const findLeaked = (): string[] =>
      this.#duts.flatMap((dut) => [...pipeline.leakedSubscriptions(dut)]);
    const lingering = await waiter.waitToSettle(findLeaked);
    this.#problems.push(...lingering);
    if (lingering.length > 0 && this.#appHandle.stopsOnlyBySignal)
      this.#hints.push('it took signal from its stage, so it should stop when that aborts');
    if (lingering.length > 0 && this.#duts.some(pipeline.hasOpenHost))
      this.#hints.push('it left a host open. Close the host, as with finalize(() => host.close())');
  }

  /** Checks for leaked bursts, timers and promises. Call this once the NICs have closed. */
  async checkLeaks(): Promise<void> {
    const simulation = this.#simulation;
    const { virtual } = simulation;
    const appHandle = this.#appHandle;
    // An app with an async loop may still have many buffered packets to process.
    const isBusy = (): boolean => !appHandle.hasReturned && simulation.runningTimers.length > 0;
    await this.#waiter.waitToSettle(() => (isBusy() ? [`${virtual.now()}`] : []));
    const findLeaks = (): string[] => [
      ...this.#duts.flatMap((dut) => [...pipeline.leakedBursts(dut)]),
      ...[...countEach(simulation.runningTimers.map(({ site }) => String(site)))].map(
        ([site, count]) => `${pluralize(count, 'timer')}${site} still ran after the NIC had closed`,
      ),
      ...(appHandle.hasReturned ? [] : ['its promise did not settle, though the NIC had closed']),
    ];
    this.#problems.push(...(await this.#waiter.waitToSettle(findLeaks)));
    this.#mayAwaitRealTime ||= !appHandle.hasReturned && simulation.runningTimers.length === 0;
  }

  /** A mistake in the scenario itself, which makes any verdict on the app meaningless. */
  get usageError(): Error | undefined {
    return this.loopDetector.error ?? this.#outputs.usageError;
  }

  /** The reason that `should` expected no output, if so. Any app would pass such a run. */
  get untested(): UntestedReason | undefined {
    const { forward, answer, handle } = this.#should;
    const [duts, outputs] = [this.#duts, this.#outputs];
    if (!(forward || answer || handle) || outputs.expectsAny) return undefined;
    if (duts.some(({ ending }) => ending?.error)) return undefined;
    if (outputs.sawComparableFrame)
      return { why: 'should wanted none of the frames that reached the app', mayBeIntended: true };
    const why = duts.some(({ log }) => log.rxPackets.length > 0)
      ? 'should.by found no key in any frame that reached the app'
      : `No frame reached the app${pipeline.describeLosses(duts[0]!)}`;
    return { why, mayBeIntended: false };
  }

  get #areAllUp(): boolean {
    return this.#duts.every((dut) => dut.isUp);
  }

  /** The devices that the app must stay subscribed to. `output` counts only if it subscribed. */
  get #subscribedDuts(): Dut[] {
    return this.#duts.filter((dut) => dut.name === 'nic' || pipeline.hasEverSubscribed(dut));
  }

  #check(check: (dut: Dut) => Iterable<string>, duts = this.#duts): void {
    for (const dut of duts) this.#problems.push(...check(dut));
  }

  /** Describes the app's stuck consumers, and its missing or wrong output so far. */
  *#unfinishedWork(): Generator<string> {
    for (const { name, nic } of this.#areAllUp ? this.#duts : []) {
      for (const stuck of stuckConsumers(name, nic!)) {
        yield this.#waiter.ranOutOfTime
          ? `it is too slow: ${stuck}`
          : `it is stuck: ${stuck}, after ${this.#waiter.withinMs} ms without progress`;
      }
    }
    yield* this.#outputs.problems(!this.#areAllUp);
  }

  #watchResetsAndClose(dut: Dut): void {
    const { virtual } = this.#simulation;
    const { name, nic, events, log } = dut;
    let resets = nic!.stats().resets;
    nic!.state$.subscribe((state) => {
      if (state !== 'running' || nic!.stats().resets === resets) return;
      resets = nic!.stats().resets;
      const cause = events.findLast((event) => event.type === 'reset')?.cause;
      const when = `after reset ${resets} of ${name} (${cause})`;
      virtual.setTimeout(() => this.isStarting || this.#checkSubscribed(when), 0);
    });
    log.appClosing$.subscribe((site) => {
      if (this.#should.receive === false || this.errors.trafficIsOver || !this.#areAllUp) return;
      this.#livenessProblem ??= `it closed ${name}${String(site)} at ${virtual.now()} ms, before it was stopped`;
    });
  }

  #checkSubscribed(when: string): void {
    const isRunning = this.#duts.every(({ nic }) => nic!.state === 'running');
    if (this.#should.receive === false || this.errors.trafficIsOver || !isRunning) return;
    const why = this.#subscribedDuts.map(pipeline.whyNotSubscribed).find(Boolean);
    if (why) this.#livenessProblem ??= `its pipeline is not alive ${when}: ${why}`;
  }
}
