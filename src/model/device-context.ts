import type { Clock } from '../util/clock.js';
import type { DeviceActivity } from './activity.js';
import type { AddressSpace } from './address-space.js';
import type { ArmedFaults } from './faults.js';
import type { DeviceSpec } from './options.js';
import type { Quirk } from './quirks.js';
import type { FaultTriggers } from './triggers.js';
import {
  ViolationError,
  type FindingPlace,
  type ViolationName,
  type WarningName,
} from './violation.js';

/** The state and services that all parts of the device share. */
export interface DeviceContext {
  readonly spec: DeviceSpec;
  readonly clock: Clock;
  readonly space: AddressSpace;
  readonly faults: ArmedFaults;
  readonly triggers: FaultTriggers;
  /** Whether DMA is allowed. While this is false, the device touches no memory. */
  busMaster: boolean;
  hasQuirk(quirk: Quirk): boolean;
  raiseInterrupt(vector: number): void;
  /** Records a protocol violation by the driver. */
  record(name: ViolationName, detail: string, place?: FindingPlace): void;
  warn(name: WarningName, detail: string, place?: FindingPlace): void;
  /** Reports what the device has seen or done, to whoever traces it. */
  report(activity: DeviceActivity): void;
  /** Reports the device's state, if `cause` has changed it. */
  noteState(cause: string): void;
}

/** Records a thrown violation. Any other error is a bug in the model, and is rethrown. */
export function recordOrRethrow(
  context: DeviceContext,
  error: unknown,
  place?: FindingPlace,
): void {
  if (!(error instanceof ViolationError)) throw error;
  context.record(error.violation, error.detail, { ...place, ...error.place });
}

/** A group of timers that are cancelled together when their owner is destroyed or reset. */
export class TimerGroup {
  readonly #clock: Clock;
  readonly #handles = new Set<unknown>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs `task` after `ms`. If `ms` is undefined, the task never runs. */
  after(ms: number | undefined, task: () => void): void {
    if (ms === undefined) return;
    const handle = this.#clock.setTimeout(() => {
      this.#handles.delete(handle);
      task();
    }, ms);
    this.#handles.add(handle);
  }

  clear(): void {
    for (const handle of this.#handles) this.#clock.clearTimeout(handle);
    this.#handles.clear();
  }
}

/** Returns a function that schedules `task` for the next turn. Repeated calls schedule one run. */
export function oncePerTurn(clock: Clock, task: () => void): () => void {
  let scheduled = false;
  const run = (): void => {
    scheduled = false;
    task();
  };
  return () => {
    if (!scheduled) clock.defer(run);
    scheduled = true;
  };
}

/** The NIC's own clock, in nanoseconds. */
export function nicTime({ clock }: DeviceContext): number {
  return Math.floor(clock.now() * 1e6);
}
