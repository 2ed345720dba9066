import { EmptyError } from 'rxjs';
import { invalidOption } from '../../util/checks.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { AppUnderTest, type UntestedReason } from './app/app-under-test.js';
import { WorkerMailbox } from './app/worker-mailbox.js';
import { describeError } from './call-site.js';
import { SeededRandom } from './seeded-random.js';
import type { Dut } from './dut.js';
import { AppError, BrokenPromiseError } from './errors.js';
import { frameBuilder } from './frames.js';
import { describeRealTime, explainHang } from './explain-hang.js';
import { checkScenarioOptions, makeDuts, throwOnMissingNic } from './setup.js';
import type { ScenarioOptions, ScenarioReport, Script, Stage } from './stage.js';
import { withGlobalTime } from './time/global-time.js';
import { Simulation } from './time/simulation.js';
import { VirtualClock } from './time/virtual-clock.js';
import { contentHash } from './watch/hashes.js';

const DEFAULT_LIMIT_MS = 300_000;
/** After this many `sleep(0)` calls with no frame moving, each further call takes 1 ms. */
const MAX_IDLE_POLLS = 10_000;
/** The time limit for closing the NICs, longer than any timeout that a NIC can be given. */
const CLOSE_LIMIT_MS = 100 * 86_400_000;

/** The parts of a run that `sweep` and `chaos` need, and that are hidden from a script. */
export interface RunInternals {
  /** The devices under test. The main NIC comes first. */
  readonly duts: readonly Dut[];
  readonly abort: AbortController;
  /** True if faults are injected from outside the script, so its frames may never arrive. */
  hasExternalFaults?: boolean;
  /** Why `should` checked nothing, if so. Set at the end of a run that passed. */
  untested?: UntestedReason | undefined;
  /** True if a sweep is closing the NICs under the running script, which may then throw. */
  closing?: boolean;
  /** True to keep the kit from subscribing to packets itself, as when there is an app. */
  noKitSubscriber?: boolean;
  /** Called when the NICs have opened, before the app starts. */
  onOpen?: (stage: Stage) => void;
}

type CaughtError = { readonly error: unknown } | undefined;

/** One run of a scenario: opens the NICs, runs the app and the script, closes, and checks. */
export class ScenarioRun {
  readonly #options: ScenarioOptions;
  readonly #limitMs: number;
  readonly #clock = new VirtualClock();
  /** The driver runs in the app's simulation. Without an app, both are the same object. */
  readonly #simulations: { readonly app: Simulation; readonly script: Simulation };
  /** The timer of each pending `sleep` of the script, and the virtual time at which it expires. */
  readonly #sleeps = new Map<unknown, number>();
  readonly #mailbox = new WorkerMailbox();
  #idlePolls = { moved: 0, count: 0 };
  #internals!: RunInternals;
  #app: AppUnderTest | undefined;
  /** The first unhandled error from the script's own code. */
  #unhandled: CaughtError;

  constructor(options: ScenarioOptions) {
    checkScenarioOptions(options);
    this.#options = options;
    this.#limitMs = options.limitMs ?? DEFAULT_LIMIT_MS;
    // A script without an app may use RxJS's `timeout` as a real-time guard. On virtual time, that
    // guard would fire too early.
    const { rxjsTime = options.app ? 'virtual' : 'real', seed = 0 } = options;
    const rxjsIsVirtual = rxjsTime === 'virtual';
    const shared = { rng: new SeededRandom(seed), rxjsIsVirtual, startedAt: Date.now() };
    const script = new Simulation(this.#clock, { ...shared, recordsSites: false });
    const app = options.app && new Simulation(this.#clock, { ...shared, recordsSites: true });
    if (app) script.onUnhandledError = (error) => (this.#unhandled ??= { error });
    this.#simulations = { app: app ?? script, script };
  }

  run(script: Script, prepare: (internals: RunInternals) => void): Promise<ScenarioReport> {
    if (typeof script !== 'function') throw invalidOption('A script', typeof script, 'a function');
    const run = (): Promise<ScenarioReport> => this.#simulate(script, prepare);
    const isGlobal = this.#options.globalTime === 'virtual';
    return isGlobal ? withGlobalTime(Object.values(this.#simulations), run) : run();
  }

  #simulate(script: Script, prepare: (internals: RunInternals) => void): Promise<ScenarioReport> {
    return this.#simulations.app.run(async () => {
      try {
        const { duts, cable } = makeDuts(this.#options, this.#simulations.script);
        for (const dut of duts) if (dut.name !== 'output') dut.onEnd = () => cable?.cut();
        this.#internals = { duts, abort: new AbortController() };
        prepare(this.#internals);
        const scriptError = await this.#runScript(script);
        await this.#finish();
        if (this.#app)
          for (const each of Object.values(this.#simulations)) await each.collectRxjsErrors();
        return this.#checkResults(scriptError ?? this.#unhandled);
      } finally {
        for (const simulation of new Set(Object.values(this.#simulations))) {
          if (this.#app) simulation.clock.cancelAll();
          simulation.end();
        }
      }
    });
  }

  /** Runs the script. Returns its error, unless a sweep caused the error by closing the NICs. */
  async #runScript(script: Script): Promise<CaughtError> {
    let settled = false;
    const openAndRun = async (): Promise<unknown> => {
      const stage = await this.#open();
      const app = this.#startApp();
      if (app === undefined) return script(stage);
      const startScript = (): unknown => {
        this.#holdWires(false);
        return app.errors.first ?? this.#simulations.script.enter(() => script(stage));
      };
      return Promise.race([app.loopDetector.found, app.ready().then(startScript)]);
    };
    try {
      await this.#clock.until(
        openAndRun().finally(() => (settled = true)),
        this.#limitMs,
      );
      return undefined;
    } catch (error) {
      if (!settled && hasCode(error, 'hung')) return { error: this.#explainHang(error) };
      const isFromClose = hasCode(error, 'closed', 'aborted') || error instanceof EmptyError;
      return isFromClose && this.#internals.closing ? undefined : { error };
    }
  }

  async #open(): Promise<Stage> {
    const { duts, abort, onOpen, noKitSubscriber } = this.#internals;
    const skipsSubscriber = noKitSubscriber === true || this.#options.app !== undefined;
    const [clock, { scheduler }] = [this.#clock, this.#simulations.script];
    if (this.#options.app) this.#holdWires(true);
    for (const dut of duts) await dut.open(abort.signal, !skipsSubscriber || dut.name === 'peer');
    const sleep = (ms = 0): Promise<void> =>
      new Promise((resolve) => {
        const length = ms <= 0 && this.#isPolling() ? 1 : ms;
        const timer = clock.setTimeout(() => (this.#sleeps.delete(timer), resolve()), length);
        this.#sleeps.set(timer, clock.now() + length);
      });
    const others = Object.fromEntries(duts.slice(1).map(({ name, staged }) => [name, staged]));
    const { worker } = this.#mailbox;
    const mainStage = {
      ...duts[0]!.staged!,
      clock,
      scheduler,
      sleep,
      frames: frameBuilder(),
      worker,
    };
    const stage = { ...mainStage, ...others } as Stage;
    for (const name of ['peer', 'output'] as const) throwOnMissingNic(stage, name);
    onOpen?.(stage);
    return stage;
  }

  /** Pauses the wires, so that a capture file waits for the app to subscribe, as in a real run. */
  #holdWires(held: boolean): void {
    for (const { core } of this.#internals.duts) core.port.hold(held);
  }

  /** Detects a script that loops on `sleep(0)` while no frame moves, which would freeze time. */
  #isPolling(): boolean {
    const logs = this.#internals.duts.map(({ log }) => log);
    const moved = logs.reduce((sum, { arrived, left }) => sum + arrived.length + left.length, 0);
    if (moved !== this.#idlePolls.moved) this.#idlePolls = { moved, count: 0 };
    return ++this.#idlePolls.count > MAX_IDLE_POLLS;
  }

  #startApp(): AppUnderTest | undefined {
    const { app, should = {}, data } = this.#options;
    const duts = this.#internals.duts.filter(({ name }) => name !== 'peer');
    const [simulation, limitMs, mailbox] = [this.#simulations.app, this.#limitMs, this.#mailbox];
    const options = { should, data, duts, simulation, limitMs, mailbox };
    return (this.#app = app && new AppUnderTest(app, options));
  }

  async #finish(): Promise<void> {
    const { duts } = this.#internals;
    const [clock, app] = [this.#clock, this.#app];
    await clock.advance();
    if (app && !app.loopDetector.error) {
      this.#cancelSleeps();
      this.#simulations.script.cancelTimers();
      for (const dut of duts) dut.clearFaults();
      await app.finish();
    }
    await clock.until(Promise.all(duts.map((dut) => dut.close())), CLOSE_LIMIT_MS);
    await clock.advance();
    this.#mailbox.endValues();
    for (const dut of duts) dut.unplug();
    this.#cancelSleeps();
    await clock.advance();
    await app?.checkLeaks();
  }

  #cancelSleeps(): void {
    for (const sleep of this.#sleeps.keys()) this.#clock.clearTimeout(sleep);
  }

  #checkResults(scriptError: CaughtError): ScenarioReport {
    const { duts, hasExternalFaults } = this.#internals;
    const broken = duts.flatMap((dut) => dut.problems());
    if (broken.length > 0) throw new BrokenPromiseError(broken);
    const app = this.#app;
    if (app?.usageError) throw app.usageError;
    if (app && app.problems.length > 0) {
      const cause = app.errors.first ?? scriptError;
      const also = scriptError
        ? [`and then the script failed with ${describeFailure(scriptError.error)}`]
        : [];
      throw new AppError([...app.problems, ...also], '', cause && { cause: cause.error });
    }
    if (scriptError) throw scriptError.error;
    const untested = (this.#internals.untested = app?.untested);
    if (untested && !untested.mayBeIntended && !hasExternalFaults) {
      throw new GvnicError(
        'invalid-option',
        `${untested.why}, so nothing of should was checked. Give it traffic with arrive, or from peer.nic.`,
      );
    }
    return this.#report();
  }

  #report(): ScenarioReport {
    const { duts } = this.#internals;
    const steps = duts.reduce((sum, { core }) => sum + core.context.triggers.steps, 0);
    const history = duts.map(({ log: { left, delivered }, events }) => [
      left.join(),
      delivered.map(({ hash, queue }) => `${hash} ${queue}`).join(),
      JSON.stringify(events),
    ]);
    return {
      steps,
      ...duts[0]!.report(),
      ...Object.fromEntries(duts.slice(1).map((dut) => [dut.name, dut.report()])),
      digest: contentHash(new TextEncoder().encode(`${steps} ${history.join()}`)),
    };
  }

  #explainHang({ message }: GvnicError): GvnicError {
    const timers = this.#simulations.script.runningTimers.map(({ at }) => at);
    const sleeps = [...this.#sleeps.values(), ...timers];
    const isStarting = this.#app?.isStarting === true;
    const { rxjsIsVirtual } = this.#simulations.script;
    const realTime = [...new Set(Object.values(this.#simulations))].flatMap(describeRealTime);
    const waits = { sleeps, isStarting, rxjsIsVirtual, realTime };
    return explainHang(message, this.#internals.duts, waits);
  }
}

/** Describes an error. A `hung` error keeps all its lines, since they list the pending waits. */
function describeFailure(error: unknown): string {
  return hasCode(error, 'hung') ? error.message.replaceAll('\n', '\n  ') : describeError(error);
}
