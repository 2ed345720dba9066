import { EmptyError } from 'rxjs';
import { invalidOption } from '../../util/checks.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { AppUnderTest, type Untested } from './app/app-under-test.js';
import { describeError } from './call-site.js';
import { Dice } from './seeded-random.js';
import type { Dut } from './dut.js';
import { AppError, BrokenPromiseError } from './errors.js';
import { frameMaker } from './frames.js';
import { explainHang } from './explain-hang.js';
import { checkOptions, makeDuts, refuseWithout } from './setup.js';
import type { ScenarioOptions, ScenarioReport, Script, Stage } from './stage.js';
import { Simulation } from './time/simulation.js';
import { VirtualClock } from './time/virtual-clock.js';
import { fingerprint } from './watch/hashes.js';

const DEFAULT_LIMIT_MS = 300_000;
const MAX_IDLE_POLLS = 10_000;
/** Longer than any deadline that a NIC can be given for its close. */
const CLOSE_LIMIT_MS = 100 * 86_400_000;

/** Internals that the sweep and chaos need, and that a script does not get. */
export interface Backstage {
  /** `nic` comes first. */
  readonly duts: readonly Dut[];
  readonly abort: AbortController;
  /** Faults come from outside the script, so its frames may never arrive. */
  disturbed?: boolean;
  /** Set at the end of a run that passed. */
  untested?: Untested | undefined;
  /** The NICs are being closed while the script runs, so the script may throw. */
  closing?: boolean;
  /** The kit does not subscribe to packets, as it does not beside an app. */
  bare?: boolean;
  /** Called when the NICs have opened, before the app starts. */
  onOpen?: (stage: Stage) => void;
}

type Thrown = { readonly error: unknown } | undefined;

/** One run of a scenario, from its first open to its verdict. */
export class Run {
  readonly #options: ScenarioOptions;
  readonly #limitMs: number;
  readonly #clock = new VirtualClock();
  /** The driver runs in the app's too. Without an app the two are one. */
  readonly #sides: { readonly app: Simulation; readonly script: Simulation };
  /** The script's sleeps, and when each is over. */
  readonly #sleeps = new Map<unknown, number>();
  #polls = { moved: 0, count: 0 };
  #backstage!: Backstage;
  #app: AppUnderTest | undefined;
  /** The first error that came of the script's own code, and that it did not handle. */
  #unhandled: Thrown;

  constructor(options: ScenarioOptions) {
    checkOptions(options);
    this.#options = options;
    this.#limitMs = options.limitMs ?? DEFAULT_LIMIT_MS;
    // A script alone may use `timeout` as a guard on real time, which virtual time would trip.
    const { rxjsTime = options.app ? 'virtual' : 'real', seed = 0 } = options;
    const shared = { dice: new Dice(seed), leadsRxjs: rxjsTime === 'virtual' };
    const script = new Simulation(this.#clock, { ...shared, notesSites: false });
    const app = options.app && new Simulation(this.#clock, { ...shared, notesSites: true });
    if (app) script.keepError = (error) => (this.#unhandled ??= { error });
    this.#sides = { app: app ?? script, script };
  }

  play(script: Script, prepare: (backstage: Backstage) => void): Promise<ScenarioReport> {
    if (typeof script !== 'function') throw invalidOption('A script', typeof script, 'a function');
    return this.#sides.app.run(async () => {
      try {
        const { duts, link } = makeDuts(this.#options, this.#sides.script);
        for (const dut of duts) if (dut.name !== 'output') dut.onEnd = () => link?.cut();
        this.#backstage = { duts, abort: new AbortController() };
        prepare(this.#backstage);
        const thrown = await this.#perform(script);
        await this.#finish();
        return this.#judge(thrown ?? this.#unhandled);
      } finally {
        for (const side of new Set(Object.values(this.#sides))) {
          if (this.#app) side.clock.cancelAll();
          side.end();
        }
      }
    });
  }

  /** Returns what the script threw, if that is the script's own affair. */
  async #perform(script: Script): Promise<Thrown> {
    let settled = false;
    const whole = async (): Promise<unknown> => {
      const stage = await this.#open();
      const app = this.#startApp();
      if (app === undefined) return script(stage);
      const act = (): unknown => {
        this.#holdWires(false);
        return app.thrown.first ?? this.#sides.script.enter(() => script(stage));
      };
      return Promise.race([app.runaway.found, app.ready().then(act)]);
    };
    try {
      await this.#clock.until(
        whole().finally(() => (settled = true)),
        this.#limitMs,
      );
      return undefined;
    } catch (error) {
      if (!settled && hasCode(error, 'hung')) return { error: this.#explain(error) };
      const tripped = hasCode(error, 'closed', 'aborted') || error instanceof EmptyError;
      return tripped && this.#backstage.closing ? undefined : { error };
    }
  }

  async #open(): Promise<Stage> {
    const { duts, abort, onOpen, bare } = this.#backstage;
    const isBare = bare === true || this.#options.app !== undefined;
    const [clock, { scheduler }] = [this.#clock, this.#sides.script];
    if (this.#options.app) this.#holdWires(true);
    for (const dut of duts) await dut.open(abort.signal, !isBare || dut.name === 'peer');
    const sleep = (ms = 0): Promise<void> =>
      new Promise((resolve) => {
        const length = ms <= 0 && this.#isPolling() ? 1 : ms;
        const timer = clock.setTimeout(() => (this.#sleeps.delete(timer), resolve()), length);
        this.#sleeps.set(timer, clock.now() + length);
      });
    const others = Object.fromEntries(duts.slice(1).map(({ name, staged }) => [name, staged]));
    const own = { ...duts[0]!.staged!, clock, scheduler, sleep, frames: frameMaker() };
    const stage = { ...own, ...others } as Stage;
    for (const name of ['peer', 'output'] as const) refuseWithout(stage, name);
    onOpen?.(stage);
    return stage;
  }

  /** A file waits for the app to subscribe, as it does outside a scenario. */
  #holdWires(held: boolean): void {
    for (const { core } of this.#backstage.duts) core.port.hold(held);
  }

  /** Whether the script calls `sleep()` on and on while no frame moves, which would stop time. */
  #isPolling(): boolean {
    const ledgers = this.#backstage.duts.map(({ ledger }) => ledger);
    const moved = ledgers.reduce((sum, { arrived, left }) => sum + arrived.length + left.length, 0);
    if (moved !== this.#polls.moved) this.#polls = { moved, count: 0 };
    return ++this.#polls.count > MAX_IDLE_POLLS;
  }

  #startApp(): AppUnderTest | undefined {
    const { app, should = {} } = this.#options;
    const duts = this.#backstage.duts.filter(({ name }) => name !== 'peer');
    const setting = { should, duts, simulation: this.#sides.app, limitMs: this.#limitMs };
    return (this.#app = app && new AppUnderTest(app, setting));
  }

  async #finish(): Promise<void> {
    const { duts } = this.#backstage;
    const [clock, app] = [this.#clock, this.#app];
    await clock.advance();
    if (app && !app.runaway.error) {
      this.#wakeNoSleeper();
      this.#sides.script.clock.cancelAll();
      for (const dut of duts) dut.liftFaults();
      await app.finish();
    }
    await clock.until(Promise.all(duts.map((dut) => dut.close())), CLOSE_LIMIT_MS);
    await clock.advance();
    for (const dut of duts) dut.unplug();
    this.#wakeNoSleeper();
    await clock.advance();
    await app?.checkLeftovers();
  }

  #wakeNoSleeper(): void {
    for (const sleep of this.#sleeps.keys()) this.#clock.clearTimeout(sleep);
  }

  #judge(thrown: Thrown): ScenarioReport {
    const { duts, disturbed } = this.#backstage;
    const broken = duts.flatMap((dut) => dut.problems());
    if (broken.length > 0) throw new BrokenPromiseError(broken);
    const app = this.#app;
    if (app?.misuse) throw app.misuse;
    if (app && app.problems.length > 0) {
      const cause = app.thrown.first ?? thrown;
      const also = thrown
        ? [`and then the script failed with ${describeFailure(thrown.error)}`]
        : [];
      throw new AppError([...app.problems, ...also], '', cause && { cause: cause.error });
    }
    if (thrown) throw thrown.error;
    const untested = (this.#backstage.untested = app?.untested);
    if (untested && !untested.mayBeMeant && !disturbed) {
      throw new GvnicError(
        'invalid-option',
        `${untested.why}, so nothing of should was checked. Give it traffic with arrive, or from peer.nic.`,
      );
    }
    return this.#report();
  }

  #report(): ScenarioReport {
    const { duts } = this.#backstage;
    const steps = duts.reduce((sum, { core }) => sum + core.context.triggers.steps, 0);
    const course = duts.map(({ ledger: { left, delivered }, events }) => [
      left.join(),
      delivered.map(({ print, queue }) => `${print} ${queue}`).join(),
      JSON.stringify(events),
    ]);
    return {
      steps,
      ...duts[0]!.report(),
      ...Object.fromEntries(duts.slice(1).map((dut) => [dut.name, dut.report()])),
      digest: fingerprint(new TextEncoder().encode(`${steps} ${course.join()}`)),
    };
  }

  #explain({ message }: GvnicError): GvnicError {
    const timers = this.#sides.script.clock.running.map(({ at }) => at);
    const sleeps = [...this.#sleeps.values(), ...timers];
    const isStarting = this.#app?.isStarting === true;
    const { leadsRxjs } = this.#sides.script;
    return explainHang(message, this.#backstage.duts, { sleeps, isStarting, leadsRxjs });
  }
}

/** A hang says what it waited for after its first line. */
function describeFailure(error: unknown): string {
  return hasCode(error, 'hung') ? error.message.replaceAll('\n', '\n  ') : describeError(error);
}
