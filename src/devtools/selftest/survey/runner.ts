// Opens the ordinary driver briefly for each survey experiment, and enforces the deadlines.
import type { NicOptions } from '../../../nic/options.js';
import type { Nic } from '../../../nic/nic.js';
import type { Format } from '../../../protocol/formats.js';
import { openNic } from '../../../nic/open.js';
import type { PciFunction } from '../../../hw/bus.js';
import type { Clock } from '../../../util/clock.js';
import { toError } from '../../../util/errors.js';
import { CLOSE_MS, openWithDeadline, withDeadline } from '../deadline.js';
import { waitForLink } from '../exchange.js';
import type { BusConnection, SelftestTarget } from '../target.js';
import type { FindingName, SurveyVerdict, SurveyVerdicts } from './findings.js';
import type { DeviceEpoch, RegisterValues } from './epoch.js';
import type { WatchedBus } from './watched-bus.js';

export interface SurveyPlan {
  /** The queue formats in which the device has started, best first. */
  readonly formats: readonly Format[];
  readonly mtu: number | undefined;
  readonly poll: boolean | undefined;
  readonly atProbe: RegisterValues | undefined;
  /** True without `--format`. Only then may the survey do the risky reset of an idle device. */
  readonly allFormats: boolean;
}

/** A test of some device behaviours. If `run` cannot decide them, it throws the reason. */
export interface Experiment {
  readonly questions: readonly FindingName[];
  run(runner: ExperimentRunner): Promise<SurveyVerdicts>;
}

/** Makes an experiment that answers only one question. */
export function experimentOn(
  question: FindingName,
  run: (runner: ExperimentRunner) => Promise<SurveyVerdict>,
): Experiment {
  return { questions: [question], run: async (runner) => ({ [question]: await run(runner) }) };
}

export interface ExperimentOptions extends Pick<NicOptions, 'poll'> {
  /** The family of queue formats to open the NIC in. Default: the device's best format. */
  readonly family?: 'gqi' | 'dqo';
  /** True if the experiment looks for unrequested resets, so such a reset does not spoil it. */
  readonly expectsResets?: boolean;
}

/** An unrequested reset spoilt an experiment. The survey tries that experiment once more. */
export class UnexpectedResetError extends Error {}

/** The survey's time limit. A last close, and the wait for a delayed reset, may run past it. */
const SURVEY_MS = 50_000;
const TIMEOUT_MS = 20_000;

export class ExperimentRunner {
  /** The recorded epochs (device start to reset) of all experiments so far. */
  readonly epochs: DeviceEpoch[] = [];
  /** The fatal error that stopped the survey. Once this is set, the device is left alone. */
  stopReason: string | undefined;

  readonly clock: Clock;
  readonly plan: SurveyPlan;

  readonly #target: SelftestTarget;
  readonly #end: number;
  #connection: BusConnection | undefined;
  #hasLeftovers = false;

  constructor(target: SelftestTarget, plan: SurveyPlan) {
    [this.#target, this.clock, this.plan] = [target, target.clock, plan];
    this.#end = this.clock.now() + SURVEY_MS;
  }

  /** Closes any earlier connection first. The host may reset the device when that happens. */
  async connect(): Promise<PciFunction> {
    await this.disconnect();
    this.#connection = await this.#stopOnError(this.#target.connect());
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

  /** Opens the NIC through a new `BusClass`, waits for the link, runs `body`, then closes it. */
  async withNic<Bus extends WatchedBus, T>(
    BusClass: new (device: PciFunction, clock: Clock) => Bus,
    { family, poll = this.plan.poll, expectsResets = false }: ExperimentOptions,
    body: (nic: Nic, bus: Bus) => Promise<T>,
  ): Promise<T> {
    const { clock, plan } = this;
    const format = plan.formats.find((each) => each.startsWith(family ?? ''));
    if (format === undefined) throw new Error(`needs a ${family!.toUpperCase()} format`);
    const bus = new BusClass(this.#connection?.bus ?? (await this.connect()), clock);
    // Report leftover DMA memory only on a connection's first open. Later, the flag would count our
    // own earlier opens, whose resets were confirmed.
    [bus.hasLeftovers, this.#hasLeftovers] = [this.#hasLeftovers, false];
    const nic = await this.#stopOnError(
      openWithDeadline(clock, this.#timeoutMs, (signal) =>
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
    const work = waitForLink(nic, clock).then(() => body(nic, bus));
    const outcome = withDeadline(clock, this.#timeoutMs, 'the experiment did not finish', work);
    await outcome.catch(() => {});
    disturbed ||= !expectsResets && nic.state !== 'running';
    const closing = withDeadline(clock, CLOSE_MS, 'the device did not close', nic.close());
    await this.#stopOnError(closing).finally(() => this.epochs.push(...bus.epochs));
    if (bus.holdsMemory) throw new Error((this.stopReason = 'the device did not confirm a reset'));
    if (disturbed)
      throw new UnexpectedResetError('a reset that nobody asked for spoilt the experiment');
    return outcome;
  }

  get #timeoutMs(): number {
    return Math.min(TIMEOUT_MS, this.msLeft);
  }

  #stopOnError<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      this.stopReason = toError(error).message;
      throw error;
    });
  }
}
