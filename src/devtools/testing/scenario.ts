import { EmptyError } from 'rxjs';
import { checkKeys } from '../../util/checks.js';
import { GvnicError, hasCode, toError } from '../../util/errors.js';
import { pickSettings } from '../../hw/settings.js';
import type { Core } from '../../model/core.js';
import { createCore, modelOf, type Model, type ModelOptions } from '../../model/model.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import { openNic } from '../../nic/open.js';
import type { NicOptions } from '../../nic/options.js';
import { checkDrops, checkPackets, checkSends, checkSettings } from './checks.js';
import { frameMaker, type FrameShape } from './frames.js';
import { fingerprint, Ledger } from './ledger.js';
import { VirtualClock } from './virtual-clock.js';

/** The model and the NIC of a scenario. */
export interface ScenarioOptions {
  readonly model?: Omit<ModelOptions, 'clock'> | undefined;
  readonly nic?: Omit<NicOptions, 'clock' | 'signal'> | undefined;
  /** Virtual time after which a scenario counts as hung. Default: 300,000 ms. */
  readonly limitMs?: number | undefined;
}

/** What a scenario plays with. Time passes by itself while it awaits. */
export interface Stage {
  readonly nic: Nic;
  readonly model: Model;
  readonly clock: VirtualClock;
  /** Waits on virtual time. With 0, until all that is ready has run. */
  readonly sleep: (ms?: number) => Promise<void>;
  /** New UDP frames, no two of them alike. */
  readonly frames: (count: number, shape?: FrameShape) => Uint8Array[];
}

/** The body of a scenario. If it returns a promise, that is awaited on virtual time. */
export type Script = (stage: Stage) => unknown;

/** What happened in a scenario that broke no promise. */
export interface ScenarioReport {
  /** Register accesses, admin commands and interrupts, from open to close. */
  readonly steps: number;
  /** Frames that left on the wire, that the device took from it, and that the driver delivered. */
  readonly left: number;
  readonly arrived: number;
  readonly delivered: number;
  /** Why the NIC failed, if it did. Failing in good order breaks no promise. */
  readonly failure: Error | undefined;
  readonly events: readonly NicEvent[];
  /** Equal for two runs that took the same course. */
  readonly digest: string;
}

/** The driver broke a promise. */
export class BrokenPromiseError extends GvnicError {
  override readonly name: string = 'BrokenPromiseError';
  readonly problems: readonly string[];

  constructor(problems: readonly string[], context = '') {
    const more = problems.length > SHOWN ? [`and ${problems.length - SHOWN} more`] : [];
    super(
      'broken-promise',
      [`The driver broke its promises${context}:`, ...problems.slice(0, SHOWN), ...more].join(
        '\n  ',
      ),
    );
    this.problems = problems;
  }
}

const SHOWN = 5;

/** Internals that the sweep and chaos need, and that a script does not get. */
export interface Backstage {
  readonly core: Core;
  readonly abort: AbortController;
  /** Absent until the NIC has opened. */
  nic?: Nic;
  /** The NIC is being closed while the script runs, so the script may throw. */
  closing?: boolean;
}

/**
 * Opens a NIC on a model, runs `script` on virtual time, closes the NIC, and rejects if the driver
 * broke a promise, as judged from the wire and the device.
 *
 * @example
 * await scenario({}, async ({ nic, model, frames }) => {
 *   model.fault({ type: 'request-reset', afterPackets: 100 });
 *   await nic.sendAll(frames(500));
 * });
 */
export function scenario(options: ScenarioOptions, script: Script): Promise<ScenarioReport> {
  return play(options, script, () => {});
}

export async function play(
  options: ScenarioOptions,
  script: Script,
  prepare: (backstage: Backstage) => void,
): Promise<ScenarioReport> {
  checkKeys('A scenario', options, ['model', 'nic', 'limitMs']);
  const run = new Run(options);
  prepare(run.backstage);
  const thrown = await run.perform(script);
  const problems = await run.finish();
  if (problems.length > 0) throw new BrokenPromiseError(problems);
  if (thrown) throw thrown.error;
  return run.report();
}

class Run {
  readonly backstage: Backstage;
  readonly #options: ScenarioOptions;
  readonly #clock = new VirtualClock();
  readonly #ledger = new Ledger();
  readonly #model: Model;
  readonly #events: NicEvent[] = [];
  readonly #problems: string[] = [];
  readonly #sleeps = new Set<unknown>();
  #rxWasSpoilt = false;
  /** How the kit's own subscription to the packets ended. */
  #ending: { error?: Error } | undefined;

  constructor(options: ScenarioOptions) {
    const core = createCore({ ...options.model, clock: this.#clock });
    const model = modelOf(core);
    this.#options = options;
    this.backstage = { core, abort: new AbortController() };
    this.#model = {
      ...model,
      fault: (fault) => {
        model.fault(fault);
        this.#rxWasSpoilt ||= /^rx-|-rx-completion$/.test(fault.type);
      },
    };
    core.port.sent$.subscribe((frame) => this.#ledger.left.push(fingerprint(frame)));
    core.port.received$.subscribe((frame) => this.#ledger.arrived.push(fingerprint(frame)));
    this.#ledger.settings = pickSettings(options.nic ?? {});
    this.#ledger.opaqueRx = options.nic?.rsc === true;
  }

  /** Returns what the script threw, if that is the script's own affair. */
  async perform(script: Script): Promise<{ error: unknown } | undefined> {
    const whole = async (): Promise<unknown> => script(await this.#open());
    try {
      await this.#clock.until(whole(), this.#options.limitMs ?? 300_000);
      return undefined;
    } catch (error) {
      const tripped = hasCode(error, 'closed', 'aborted') || error instanceof EmptyError;
      return tripped && this.backstage.closing ? undefined : { error };
    }
  }

  async finish(): Promise<string[]> {
    const { core, nic } = this.backstage;
    const [clock, ledger, problems] = [this.#clock, this.#ledger, this.#problems];
    await clock.advance();
    const quiet = ledger.calls.every(({ name, settled }) => settled || name !== 'configure');
    if (nic?.state === 'running' && quiet) problems.push(...checkSettings(ledger, nic, core));
    if (nic?.state === 'running' && this.#ending)
      problems.push('a subscription ended while the NIC ran');

    const confirmed = await clock.until(nic?.close() ?? Promise.resolve()).then(
      () => !core.device.removed,
      (error: unknown) => {
        if (!hasCode(error, 'reset-timeout'))
          problems.push(`close failed: ${toError(error).message}`);
        return false;
      },
    );
    await clock.advance();
    const { dmaBytes, discarded } = core.stats();
    if (confirmed && dmaBytes > 0) problems.push(`${dmaBytes} bytes of DMA memory outlived close`);
    core.close();
    for (const sleep of this.#sleeps) clock.clearTimeout(sleep);
    await clock.advance();
    if (clock.pending > 0) problems.push(`${clock.pending} timers outlived close`);
    if (nic && !this.#ending) problems.push('a subscription outlived close');

    return [
      ...core.violations.map(({ name, detail }) => `the model recorded ${name}: ${detail}`),
      ...checkSends(ledger, discarded),
      ...checkPackets(ledger),
      // A device that was given up on may have packets that the driver could never see.
      ...(nic && !this.#ending?.error && confirmed
        ? checkDrops(ledger, nic, this.#rxWasSpoilt, core.port.lostInResets)
        : []),
      ...problems,
    ];
  }

  report(): ScenarioReport {
    const { left, arrived, delivered } = this.#ledger;
    const { steps } = this.backstage.core.context.triggers;
    const course = JSON.stringify([steps, left, delivered, this.#events]);
    return {
      steps,
      left: left.length,
      arrived: arrived.length,
      delivered: delivered.length,
      failure: this.#ending?.error,
      events: this.#events,
      digest: fingerprint(new TextEncoder().encode(course)),
    };
  }

  async #open(): Promise<Stage> {
    const [clock, model, { abort }] = [this.#clock, this.#model, this.backstage];
    const nic = this.#ledger.watch(
      await openNic(model, { ...this.#options.nic, clock, signal: abort.signal }),
    );
    this.backstage.nic = nic;
    nic.events$.subscribe((event) => {
      this.#events.push(event);
      this.#ledger.note(event);
    });
    nic.packets$.subscribe({
      next: ({ data, queue }) =>
        this.#ledger.delivered.push({ print: fingerprint(data), lane: `queue ${queue}` }),
      error: (error: Error) => (this.#ending = { error }),
      complete: () => (this.#ending = {}),
    });
    const sleep = (ms = 0): Promise<void> =>
      new Promise((resolve) => this.#sleeps.add(clock.setTimeout(resolve, ms)));
    return { nic, model, clock, sleep, frames: frameMaker() };
  }
}
