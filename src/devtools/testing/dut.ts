import type { Clock } from '../../util/clock.js';
import { hasCode, toError } from '../../util/errors.js';
import { pickSettings } from '../../hw/control/settings.js';
import type { Core } from '../../model/core.js';
import { createCore, modelOf, type Model } from '../../model/model.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import { openNic, supervisorOf } from '../../nic/open.js';
import { Arrivals } from './arrivals.js';
import { checkDrops, checkPackets, checkSends, checkSettings } from './checks.js';
import type { NicReport, NicSetup, StagedNic } from './stage.js';
import type { Simulation } from './time/simulation.js';
import { Ledger, type Party } from './watch/nic-log.js';
import { copyOf, watchNic } from './watch/nic.js';
import { Receipts } from './watch/rx-recorder.js';

export type StagedNicName = 'nic' | 'peer' | 'output';

/** A device under test: one model, the NIC on it, and the record of both. */
export class Dut {
  readonly name: StagedNicName;
  readonly core: Core;
  readonly ledger = new Ledger();
  readonly arrivals: Arrivals;
  readonly events: NicEvent[] = [];
  /** As the script has it. Absent until it has opened. */
  staged: StagedNic | undefined;
  /** How its packet streams ended. */
  ending: { error?: Error } | undefined;
  /** Called when the NIC starts to close, or fails. */
  onEnd: (() => void) | undefined;

  readonly #setup: NicSetup;
  readonly #model: Model;
  /** The script's. */
  readonly #simulation: Simulation;
  readonly #receipts = new Receipts(this.ledger, () => this.#simulation.isCurrent);
  readonly #timers = new Set<unknown>();
  readonly #problems: string[] = [];
  #nic: Nic | undefined;
  #rxWasSpoilt = false;
  /** The script has opened a NIC of its own on the model, whose traffic is not in the ledger. */
  #isShared = false;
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
    core.port.sent$.subscribe((frame) => this.ledger.noteLeft(frame));
    core.port.received$.subscribe((frame) => this.ledger.noteArrival(frame));
    this.ledger.settings = copyOf(pickSettings(setup.nic ?? {}));
    this.ledger.mayMerge = setup.nic?.rsc === true;
  }

  get nic(): Nic | undefined {
    return this.staged?.nic;
  }

  /** It has not closed or failed, and is not about to. */
  get isUp(): boolean {
    return this.#nic !== undefined && !this.#isEnding;
  }

  /** A subscription of the kit's own keeps packets from being dropped, so an app gets none beside it. */
  async open(signal: AbortSignal, subscribes: boolean): Promise<StagedNic> {
    const clock = this.#driverClock();
    const real = await openNic(this.#model, { ...this.#setup.nic, clock, signal });
    this.#nic = real;
    const nic = this.watchedBy('script');
    real.events$.subscribe((event) => {
      this.events.push(event);
      this.ledger.note(event);
      this.ledger.fewestQueues = Math.min(this.ledger.fewestQueues, real.tx.length);
    });
    const error = (cause: Error): void => void (this.ending = { error: cause });
    // The page shows a subscriber by its function's name.
    const kit = (): void => {};
    const { packets$ } = this.watchedBy('kit');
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

  watchedBy(by: Party, simulation = this.#simulation): Nic {
    const [nic, receipts] = [this.#nic!, this.#receipts];
    return watchNic({ nic, name: this.name, by, ledger: this.ledger, receipts, simulation });
  }

  /** Call when no trigger has just fired, since that fault is still on its way. */
  liftFaults(): void {
    this.core.context.triggers.clear();
    for (const type of ['clear', 'link-up', 'resume-wire'] as const) this.core.fault({ type });
  }

  async close(): Promise<void> {
    const [nic, problems] = [this.#nic, this.#problems];
    const isChanging = this.ledger.calls.some(
      ({ name, settled }) => !settled && /configure|FlowRule/.test(name),
    );
    if (nic?.state === 'running') {
      if (!isChanging) problems.push(...checkSettings(this.ledger, nic, this.core));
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
    if (this.#closeConfirmed && !this.#isShared && dmaBytes > 0)
      this.#problems.push(`${dmaBytes} bytes of DMA memory outlived close`);
    this.core.close();
  }

  /** The promises that the driver broke. Call last. */
  problems(): string[] {
    const { core, ledger } = this;
    const problems = [
      ...core.violations.map(({ name, detail }) => `the model recorded ${name}: ${detail}`),
      ...(this.#isShared ? [] : this.#trafficProblems()),
      ...this.#problems,
    ];
    if (this.#timers.size > 0) problems.push(`${this.#timers.size} timers outlived close`);
    const lingering = [...ledger.subscriptions].some(({ receives }) => receives);
    if (this.#nic && (!this.ending || lingering)) problems.push('a subscription outlived close');
    return problems.map((problem) => (this.name === 'nic' ? problem : `${this.name}: ${problem}`));
  }

  report(): NicReport {
    const { left, arrived, receipts } = this.ledger;
    return {
      left: left.length,
      arrived: arrived.length,
      delivered: receipts.length,
      failure: this.ending?.error,
      events: this.events,
    };
  }

  *#trafficProblems(): Generator<string> {
    const { core, ledger } = this;
    const stats = this.#nic?.stats();
    yield* checkSends(ledger, core.port.discarded, stats?.tx.sent);
    yield* checkPackets(ledger);
    // A device that was given up on may have packets that the driver could never see.
    if (stats && !this.ending?.error && this.#closeConfirmed)
      yield* checkDrops(ledger, stats.rx, this.#rxWasSpoilt, core.port.lostInResets);
  }

  #stagedModel(): Model {
    const model = this.#model;
    return {
      ...model,
      fault: (fault) => {
        model.fault(fault);
        this.#rxWasSpoilt ||= /^rx-|-rx-completion$/.test(fault.type);
      },
      connect: () => {
        const bus = model.connect();
        this.#isShared = true;
        return bus;
      },
    };
  }

  /** The scenario's clock, but it knows which timers are the driver's. */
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
