import type { Clock } from '../../util/clock.js';
import { hasCode, toError } from '../../util/errors.js';
import { pickSettings } from '../../hw/control/settings.js';
import type { ModelCore } from '../../model/core.js';
import { createCore, modelOf, type Model } from '../../model/model.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import { openNic, supervisorOf } from '../../nic/open.js';
import { Arrivals } from './arrivals.js';
import { checkDrops, checkPackets, checkSends, checkSettings } from './checks.js';
import type { NicReport, NicSetup, StagedNic } from './stage.js';
import type { Simulation } from './time/simulation.js';
import { NicLog, type NicUser } from './watch/nic-log.js';
import { copySettings, watchNic } from './watch/nic.js';
import { RxRecorder } from './watch/rx-recorder.js';

/** The name of one of a scenario's NICs. */
export type StagedNicName = 'nic' | 'peer' | 'output';

/** A device under test: one device model, the NIC opened on it, and the log of their traffic. */
export class Dut {
  readonly name: StagedNicName;
  readonly core: ModelCore;
  readonly log = new NicLog();
  readonly arrivals: Arrivals;
  readonly events: NicEvent[] = [];
  /** The NIC and the model, wrapped for the script. Undefined until the NIC has opened. */
  staged: StagedNic | undefined;
  /** Set once the NIC's packet streams have ended, with the error if the NIC failed. */
  ending: { error?: Error } | undefined;
  /** Called when the NIC starts to close, or fails. */
  onEnd: (() => void) | undefined;

  readonly #setup: NicSetup;
  readonly #model: Model;
  readonly #simulation: Simulation;
  readonly #rxRecorder = new RxRecorder(this.log, () => this.#simulation.isCurrent);
  readonly #timers = new Set<unknown>();
  readonly #problems: string[] = [];
  #nic: Nic | undefined;
  #hadRxFault = false;
  /** True if the script opened its own NIC on the model. That NIC's traffic is not logged. */
  #hasSecondNic = false;
  #isEnding = false;
  #closeConfirmed = false;

  constructor(name: StagedNicName, setup: NicSetup, simulation: Simulation) {
    const clock = simulation.virtual;
    const core = createCore({ ...setup.model, clock });
    this.name = name;
    this.core = core;
    this.arrivals = new Arrivals(core.port);
    this.#setup = setup;
    this.#simulation = simulation;
    this.#model = modelOf(core);
    core.port.sent$.subscribe((frame) => this.log.noteLeft(frame));
    core.port.received$.subscribe((frame) => this.log.noteArrival(frame));
    this.log.settings = copySettings(pickSettings(setup.nic ?? {}));
    this.log.rscWasEnabled = setup.nic?.rsc === true;
  }

  get nic(): Nic | undefined {
    return this.staged?.nic;
  }

  get hasNoWire(): boolean {
    return this.#setup.model?.wire === 'none';
  }

  /** True if the NIC is open, and has neither failed nor started to close. */
  get isUp(): boolean {
    return this.#nic !== undefined && !this.#isEnding;
  }

  /**
   * Opens the NIC. With `subscribes`, the kit subscribes to packets itself. That would hide the
   * drops of an app that is not subscribed, so pass false for an app's NIC.
   */
  async open(signal: AbortSignal, subscribes: boolean): Promise<StagedNic> {
    const clock = this.#driverClock();
    const real = await openNic(this.#model, { ...this.#setup.nic, clock, signal });
    this.#nic = real;
    const nic = this.wrapNicFor('script');
    real.events$.subscribe((event) => {
      this.events.push(event);
      this.log.noteEvent(event);
      this.log.minTxQueues = Math.min(this.log.minTxQueues, real.tx.length);
    });
    const error = (cause: Error): void => void (this.ending = { error: cause });
    // The live page labels a subscriber with its function's name.
    const kit = (): void => {};
    const { packets$ } = this.wrapNicFor('kit');
    if (subscribes) packets$.subscribe({ next: kit, error, complete: () => (this.ending = {}) });
    const end = (cause?: Error): void => {
      if (!subscribes) this.ending = { error: cause };
      this.#isEnding = true;
      this.arrivals.end();
      this.onEnd?.();
    };
    supervisorOf('A scenario', real).queues.ending$.subscribe({ next: () => end(), error: end });
    this.staged = {
      nic,
      model: this.#stagedModel(),
      arrive: (frames) => this.arrivals.arrive(frames),
    };
    return this.staged;
  }

  wrapNicFor(by: NicUser, simulation = this.#simulation): Nic {
    const [nic, rxRecorder] = [this.#nic!, this.#rxRecorder];
    return watchNic({ nic, name: this.name, by, log: this.log, rxRecorder, simulation });
  }

  /** Clears all faults. Do not call this just after a trigger fires: its fault is still pending. */
  clearFaults(): void {
    this.core.context.triggers.clear();
    for (const type of ['clear', 'link-up', 'resume-wire'] as const) this.core.fault({ type });
  }

  async close(): Promise<void> {
    const [nic, problems] = [this.#nic, this.#problems];
    const isChanging = this.log.calls.some(
      ({ name, settled }) => !settled && /configure|FlowRule/.test(name),
    );
    if (nic?.state === 'running') {
      if (!isChanging) problems.push(...checkSettings(this.log, nic, this.core));
      if (this.ending) problems.push('a subscription ended while the NIC ran');
    }
    try {
      await nic?.close();
      this.#closeConfirmed = !this.core.device.removed;
    } catch (error) {
      if (!hasCode(error, 'reset-timeout'))
        problems.push(`close failed: ${toError(error).message}`);
    }
  }

  unplug(): void {
    const { dmaBytes } = this.core.stats();
    if (this.#closeConfirmed && !this.#hasSecondNic && dmaBytes > 0)
      this.#problems.push(`${dmaBytes} bytes of DMA memory outlived close`);
    this.core.close();
  }

  /** Lists the guarantees that the driver broke. Call this last, after `close` and `unplug`. */
  problems(): string[] {
    const { core, log } = this;
    const problems = [
      ...core.violations.map(({ name, detail }) => `the model recorded ${name}: ${detail}`),
      ...(this.#hasSecondNic ? [] : this.#trafficProblems()),
      ...this.#problems,
    ];
    if (this.#timers.size > 0) problems.push(`${this.#timers.size} timers outlived close`);
    const lingering = [...log.subscriptions].some(({ receives }) => receives);
    if (this.#nic && (!this.ending || lingering)) problems.push('a subscription outlived close');
    return problems.map((problem) => (this.name === 'nic' ? problem : `${this.name}: ${problem}`));
  }

  report(): NicReport {
    const { left, arrived, rxPackets } = this.log;
    return {
      left: left.length,
      arrived: arrived.length,
      delivered: rxPackets.length,
      failure: this.ending?.error,
      events: this.events,
    };
  }

  *#trafficProblems(): Generator<string> {
    const { core, log } = this;
    const stats = this.#nic?.stats();
    yield* checkSends(log, core.port.discarded, stats?.tx.sent);
    yield* checkPackets(log);
    // If the driver gave up on the device, the device may hold packets that the driver never saw.
    if (stats && !this.ending?.error && this.#closeConfirmed)
      yield* checkDrops(log, stats.rx, this.#hadRxFault, core.port.lostInResets);
  }

  #stagedModel(): Model {
    const model = this.#model;
    return {
      ...model,
      fault: (fault) => {
        model.fault(fault);
        this.#hadRxFault ||= /^rx-|-rx-completion$/.test(fault.type);
      },
      connect: () => {
        const bus = model.connect();
        this.#hasSecondNic = true;
        return bus;
      },
    };
  }

  /** Wraps the virtual clock to track the driver's timers, so that leaked timers can be found. */
  #driverClock(): Clock {
    const [clock, timers] = [this.#simulation.virtual, this.#timers];
    return {
      now: () => clock.now(),
      defer: (task) => clock.defer(task),
      setTimeout(task, ms) {
        const timer = clock.setTimeout(() => (timers.delete(timer), task()), ms);
        timers.add(timer);
        return timer;
      },
      clearTimeout(timer) {
        timers.delete(timer);
        clock.clearTimeout(timer);
      },
    };
  }
}
