import { EmptyError } from 'rxjs';
import { invalidOption } from '../../util/checks.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { AppUnderTest } from './app/app-under-test.js';
import { describeError } from './call-site.js';
import type { Dut } from './dut.js';
import { AppError, BrokenPromiseError } from './errors.js';
import { frameMaker } from './frames.js';
import { explainHang } from './hung.js';
import { checkOptions, makeDuts, refuseWithout } from './setup.js';
import type { ScenarioOptions, ScenarioReport, Script, Stage } from './stage.js';
import { Simulation } from './time/simulation.js';
import { fingerprint } from './watch/prints.js';

const DEFAULT_LIMIT_MS = 300_000;
/** Longer than any deadline that a NIC can be given for its close. */
const CLOSE_LIMIT_MS = 100 * 86_400_000;

/** Internals that the sweep and chaos need, and that a script does not get. */
export interface Backstage {
  /** `nic` comes first. */
  readonly duts: readonly Dut[];
  readonly abort: AbortController;
  /** Faults come from outside the script, so its frames may never arrive. */
  disturbed?: boolean;
  /** The NICs are being closed while the script runs, so the script may throw. */
  closing?: boolean;
  /** The kit does not subscribe to packets, as it does not beside an app. */
  bare?: boolean;
  /** Called when the NICs have opened, before the app starts. */
  onOpen?: (stage: Stage) => void;
}

/** One run of a scenario, from its first open to its verdict. */
export class Run {
  readonly #options: ScenarioOptions;
  readonly #simulation: Simulation;
  readonly #limitMs: number;
  /** The script's sleeps, and when each is over. */
  readonly #sleeps = new Map<unknown, number>();
  #backstage!: Backstage;
  #app: AppUnderTest | undefined;

  constructor(options: ScenarioOptions) {
    checkOptions(options);
    this.#options = options;
    this.#limitMs = options.limitMs ?? DEFAULT_LIMIT_MS;
    this.#simulation = new Simulation({
      seed: options.seed ?? 0,
      keepsErrors: options.app !== undefined,
      leadsRxjs: options.rxjsTime !== 'real',
    });
  }

  play(script: Script, prepare: (backstage: Backstage) => void): Promise<ScenarioReport> {
    if (typeof script !== 'function') throw invalidOption('A script', typeof script, 'a function');
    return this.#simulation.run(async () => {
      const { duts, link } = makeDuts(this.#options, this.#simulation.virtual);
      for (const dut of duts) if (dut.name !== 'output') dut.onEnd = () => link?.cut();
      this.#backstage = { duts, abort: new AbortController() };
      prepare(this.#backstage);
      const thrown = await this.#perform(script);
      await this.#finish();
      return this.#judge(thrown);
    });
  }

  /** Returns what the script threw, if that is the script's own affair. */
  async #perform(script: Script): Promise<{ error: unknown } | undefined> {
    const clock = this.#simulation.virtual;
    let settled = false;
    const whole = async (): Promise<unknown> => {
      const stage = await this.#open();
      const app = this.#startApp();
      if (app === undefined) return script(stage);
      const act = (): unknown => (app.hasFailed ? undefined : script(stage));
      return Promise.race([app.runaway, app.ready().then(act)]);
    };
    try {
      await clock.until(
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
    const { virtual: clock, scheduler } = this.#simulation;
    for (const dut of duts) await dut.open(abort.signal, !isBare || dut.name === 'peer');
    const sleep = (ms = 0): Promise<void> =>
      new Promise((resolve) => {
        const timer = clock.setTimeout(() => (this.#sleeps.delete(timer), resolve()), ms);
        this.#sleeps.set(timer, clock.now() + ms);
      });
    const others = Object.fromEntries(duts.slice(1).map(({ name, staged }) => [name, staged]));
    const own = { ...duts[0]!.staged!, clock, scheduler, sleep, frames: frameMaker() };
    const stage = { ...own, ...others } as Stage;
    for (const name of ['peer', 'output'] as const) refuseWithout(stage, name);
    onOpen?.(stage);
    return stage;
  }

  #startApp(): AppUnderTest | undefined {
    const { app, should = {} } = this.#options;
    const duts = this.#backstage.duts.filter(({ name }) => name !== 'peer');
    return (this.#app = app && new AppUnderTest(app, should, duts, this.#simulation));
  }

  async #finish(): Promise<void> {
    const { duts } = this.#backstage;
    const clock = this.#simulation.virtual;
    const app = this.#app;
    if (!app?.ranAway) await clock.advance();
    if (app) {
      for (const sleep of this.#sleeps.keys()) clock.clearTimeout(sleep);
      for (const dut of duts) dut.liftFaults();
      await app.finish(this.#limitMs);
    }
    await clock.until(Promise.all(duts.map((dut) => dut.close())), CLOSE_LIMIT_MS);
    await clock.advance();
    for (const dut of duts) dut.unplug();
    for (const sleep of this.#sleeps.keys()) clock.clearTimeout(sleep);
    await clock.advance();
    await app?.checkLeftovers(this.#limitMs);
  }

  #judge(thrown: { error: unknown } | undefined): ScenarioReport {
    const { duts, disturbed } = this.#backstage;
    const broken = duts.flatMap((dut) => dut.problems());
    if (broken.length > 0) throw new BrokenPromiseError(broken);
    const app = this.#app;
    app?.throwMisuse();
    if (app && app.problems.length > 0) {
      const also = thrown ? [`and then the script failed with ${describeError(thrown.error)}`] : [];
      const cause = app.firstError ?? thrown?.error;
      throw new AppError([...app.problems, ...also], '', cause ? { cause } : undefined);
    }
    if (thrown) throw thrown.error;
    if (!disturbed) app?.checkWasTested();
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
    const sleeps = [...this.#sleeps.values()];
    const isStarting = this.#app?.isStarting === true;
    return explainHang(message, this.#backstage.duts, { sleeps, isStarting });
  }
}
