import type { Clock } from '../util/clock.js';
import type { AddressSpace } from './address-space.js';
import type { Faults } from './faults.js';
import type { Spec } from './options.js';
import type { Quirk } from './quirks.js';
import type { Triggers } from './triggers.js';
import { ViolationError, type Violation, type Warning } from './violation.js';

/** What every part of the device can reach. */
export interface DeviceContext {
  readonly spec: Spec;
  readonly clock: Clock;
  readonly space: AddressSpace;
  readonly faults: Faults;
  readonly triggers: Triggers;
  /** While false, the device touches no memory. */
  busMaster: boolean;
  has(quirk: Quirk): boolean;
  raise(vector: number): void;
  record(violation: Violation): void;
  warn(warning: Warning): void;
}

/** Records a violation that was thrown. Anything else is a bug in the model, and goes on up. */
export function recordThrown(context: DeviceContext, error: unknown): void {
  if (!(error instanceof ViolationError)) throw error;
  context.record(error.violation);
}

/** Timers that end together, when their owner is destroyed or reset. */
export class Timers {
  readonly #clock: Clock;
  readonly #handles = new Set<unknown>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** With no delay given, the task never runs. */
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

/** Returns a function that has `task` run on the next turn, once however often it is called. */
export function coalesced(clock: Clock, task: () => void): () => void {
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
