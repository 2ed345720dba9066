// Runs each experiment on an ordinary, short open of the driver, and keeps it to its deadline.
import type { NicOptions } from '../../../nic/options.js';
import type { Nic } from '../../../nic/nic.js';
import type { Format } from '../../../protocol/formats.js';
import { openNic } from '../../../nic/open.js';
import type { PciFunction } from '../../../hw/bus.js';
import type { Clock } from '../../../util/clock.js';
import { toError } from '../../../util/errors.js';
import { CLOSE_MS, openWithin, within } from '../deadline.js';
import { linkUp } from '../exchange.js';
import type { Connection, Target } from '../target.js';
import type { FindingName, Verdicts } from './findings.js';
import type { Life, RegisterValues } from './life.js';
import type { WatchedBus } from './watched-bus.js';

export interface Plan {
  /** Those that the device has started in, best first. */
  readonly formats: readonly Format[];
  readonly mtu: number | undefined;
  readonly poll: boolean | undefined;
  readonly atProbe: RegisterValues | undefined;
  /** No format was picked. Only such a run does what drivers must not: reset an idle device. */
  readonly whole: boolean;
}

/** It throws the reason if it cannot tell. */
export interface Experiment {
  readonly settles: readonly FindingName[];
  run(bench: Bench): Promise<Verdicts>;
}

export interface VisitOptions extends Pick<NicOptions, 'poll'> {
  /** Default: the best format. */
  readonly family?: 'gqi' | 'dqo';
  /** Whether a reset that nobody asked for is what the experiment looks for. */
  readonly expectsResets?: boolean;
}

/** A stray reset has spoilt an experiment, which is worth a second try. */
export class Disturbed extends Error {}

const VISIT_MS = 20_000;

export class Bench {
  /** Of all visits so far. */
  readonly lives: Life[] = [];
  /** Why the device must be left alone from now on. */
  stopped: string | undefined;

  readonly clock: Clock;
  readonly plan: Plan;

  readonly #target: Target;
  readonly #end: number;
  #connection: Connection | undefined;
  #hasLeftovers = false;

  constructor(target: Target, plan: Plan, ms: number) {
    [this.#target, this.clock, this.plan] = [target, target.clock, plan];
    this.#end = this.clock.now() + ms;
  }

  /** Ends any earlier connection, which a host may answer with a reset of its own. */
  async connect(): Promise<PciFunction> {
    await this.disconnect();
    this.#connection = await this.#vital(this.#target.connect());
    this.#hasLeftovers = this.#connection.bus.hasLeftovers === true;
    return this.#connection.bus;
  }

  async disconnect(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    await connection?.close();
  }

  get msLeft(): number {
    return this.#end - this.clock.now();
  }

  /** Opens the NIC on a new bus of this kind, waits for its link, runs `body`, and closes it. */
  async visit<Bus extends WatchedBus, T>(
    Kind: new (device: PciFunction, clock: Clock) => Bus,
    { family, poll = this.plan.poll, expectsResets = false }: VisitOptions,
    body: (nic: Nic, bus: Bus) => Promise<T>,
  ): Promise<T> {
    const { clock, plan } = this;
    const format = plan.formats.find((each) => each.startsWith(family ?? ''));
    if (format === undefined) throw new Error(`needs a ${family!.toUpperCase()} format`);
    const bus = new Kind(this.#connection?.bus ?? (await this.connect()), clock);
    // Only once: later, a bus would count our own earlier visits, whose resets were confirmed.
    [bus.hasLeftovers, this.#hasLeftovers] = [this.#hasLeftovers, false];
    const nic = await this.#vital(
      openWithin(clock, this.#allowance, (signal) =>
        openNic({ connect: () => bus }, { format, poll, mtu: plan.mtu, clock, signal }),
      ),
    );
    let disturbed = false;
    const resetsAtOpen = nic.stats().resets;
    let resets = 0;
    nic.events$.subscribe((event) => {
      if (event.type !== 'reset' || ++resets <= resetsAtOpen || expectsResets) return;
      disturbed ||= event.cause !== 'requested' && event.cause !== 'reconfigure';
    });
    const work = linkUp(nic, clock).then(() => body(nic, bus));
    const outcome = within(clock, this.#allowance, 'the experiment did not finish', work);
    await outcome.catch(() => {});
    disturbed ||= !expectsResets && nic.state !== 'running';
    const closing = within(clock, CLOSE_MS, 'the device did not close', nic.close());
    await this.#vital(closing).finally(() => this.lives.push(...bus.lives));
    if (bus.holdsMemory) throw new Error((this.stopped = 'the device did not confirm a reset'));
    if (disturbed) throw new Disturbed('a reset that nobody asked for spoilt the experiment');
    return outcome;
  }

  get #allowance(): number {
    return Math.min(VISIT_MS, this.msLeft);
  }

  #vital<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      this.stopped = toError(error).message;
      throw error;
    });
  }
}
