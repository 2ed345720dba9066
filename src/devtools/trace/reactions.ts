// Follows the device's events after a fault has struck, and says what the driver did about it.
import type { DeviceEvent, DeviceState } from '../../model/activity.js';
import type { Fault } from '../../model/faults.js';
import { driverStatusMask } from '../../protocol/pci.js';
import type { DeviceSampleRecord, ReactionRecord } from './device-records.js';
import { describeDuration } from './event-text.js';

/** How long the driver has to react before its silence is reported. */
const PATIENCE_MS = 5000;
/** The faults that last until a reset. A reset is their outcome, however late it comes. */
const NEEDS_RESET = new Set<Fault['type']>(['request-reset', 'silent-reset', 'stall-tx']);
/** The faults that only end another fault, and ask nothing of the driver. */
const UNWATCHED = new Set<Fault['type']>(['clear']);

interface Watch {
  readonly fault: Fault['type'];
  readonly struckAt: number;
  readonly before: DeviceSampleRecord;
  /** Whether the fault struck a device that was not running, as during a bring-up. */
  readonly wasDown: boolean;
  accesses: number;
  commands: number;
  resetAt?: number;
  /** When a device that was down began to run, with no reset since the strike. */
  runningAt?: number;
  isOverdue?: boolean;
}

export class ReactionWatcher {
  readonly #emit: (record: ReactionRecord) => void;
  readonly #sample: () => DeviceSampleRecord;
  /** There is one watch for each type of fault. It counts from the earliest unanswered strike. */
  readonly #watches = new Map<Fault['type'], Watch>();
  #state: DeviceState;

  constructor(sample: () => DeviceSampleRecord, emit: (record: ReactionRecord) => void) {
    this.#emit = emit;
    this.#sample = sample;
    this.#state = sample().state;
  }

  push(event: DeviceEvent): void {
    if (event.type === 'state') this.#state = event.state;
    if (event.type === 'fault' && event.stage === 'struck')
      return this.#begin(event.fault, event.at);
    for (const watch of this.#watches.values()) {
      if (event.type === 'access') watch.accesses++;
      if (event.type === 'command') watch.commands++;
      if (isResetByDriver(event)) watch.resetAt ??= event.at;
      if (event.type === 'state' && event.state === 'running') this.#onRunning(watch, event.at);
    }
  }

  tick(now: DeviceSampleRecord): void {
    for (const watch of this.#watches.values()) {
      if (watch.isOverdue || now.at - watch.struckAt < PATIENCE_MS) continue;
      watch.isOverdue = true;
      if (watch.runningAt !== undefined && watch.resetAt === undefined && now.state === 'running') {
        this.#conclude(watch, now.at, watch.runningAt);
        continue;
      }
      this.#report(watch, now.at, describeSoFar(watch, now));
      const mayYetRecover = NEEDS_RESET.has(watch.fault) || now.state !== 'running';
      if (!mayYetRecover) this.#watches.delete(watch.fault);
    }
  }

  /** Ends every watch. `why` is a clause, such as "The client left". */
  abandon(at: number, why: string): void {
    for (const watch of this.#watches.values()) this.#abandon(watch, at, why);
  }

  #abandon(watch: Watch, at: number, why: string): void {
    this.#watches.delete(watch.fault);
    if (watch.isOverdue) return;
    const outcome =
      watch.resetAt === undefined
        ? 'The driver had not reset the device.'
        : `${describeReset(watch)}, but was not running again.`;
    this.#report(watch, at, `${why} after ${describeDuration(at - watch.struckAt)}. ${outcome}`);
  }

  #begin(fault: Fault['type'], struckAt: number): void {
    // The reset that this fault calls for must not be put down to an earlier, milder fault.
    for (const watch of NEEDS_RESET.has(fault) ? this.#watches.values() : []) {
      if (!NEEDS_RESET.has(watch.fault) && watch.resetAt === undefined)
        this.#abandon(watch, struckAt, `The fault ${fault} struck`);
    }
    const earlier = this.#watches.get(fault);
    if (UNWATCHED.has(fault) || (earlier && !earlier.isOverdue)) return;
    const [before, wasDown] = [this.#sample(), this.#state !== 'running'];
    this.#watches.set(fault, { fault, struckAt, before, wasDown, accesses: 0, commands: 0 });
  }

  #onRunning(watch: Watch, at: number): void {
    // A driver may make its first queue and only then give up, so wait and see whether it resets.
    if (watch.wasDown && watch.resetAt === undefined && !watch.isOverdue) watch.runningAt ??= at;
    else this.#conclude(watch, at, at);
  }

  #conclude(watch: Watch, at: number, runningAt: number): void {
    const runningAfterMs = runningAt - watch.struckAt;
    const after = describeDuration(runningAfterMs);
    const text =
      watch.resetAt === undefined
        ? `The driver was running after ${after}, with no reset of its own since the fault.`
        : `${describeReset(watch)}, and was running again after ${after}.`;
    this.#report(watch, at, text, { runningAfterMs });
    this.#watches.delete(watch.fault);
  }

  #report(watch: Watch, at: number, text: string, more: { runningAfterMs?: number } = {}): void {
    const { fault, resetAt, struckAt } = watch;
    const reset = resetAt !== undefined && { resetAfterMs: resetAt - struckAt };
    this.#emit({ type: 'reaction', at, fault, text, ...reset, ...more });
  }
}

/** Looks at the writes, since a device that the host has reset already changes no state. */
function isResetByDriver(event: DeviceEvent): boolean {
  if (event.type !== 'access' || event.access !== 'write') return false;
  if (event.register === 'adminPfn') return event.value === 0;
  return event.register === 'driverStatus' && (event.value & driverStatusMask.reset) !== 0;
}

function describeReset({ resetAt = 0, struckAt }: Watch): string {
  return `The driver reset the device after ${describeDuration(resetAt - struckAt)}`;
}

function describeSoFar(watch: Watch, now: DeviceSampleRecord): string {
  const span = `${PATIENCE_MS / 1000} s`;
  const awaited = now.waitingFor ? ` The device is waiting for ${now.waitingFor}.` : '';
  if (watch.resetAt !== undefined)
    return `${describeReset(watch)}, but was not running again after ${span}.${awaited}`;
  const { before, accesses, commands } = watch;
  const counts = Object.entries({
    'register accesses': accesses,
    'admin commands': commands,
    doorbells: doorbellsOf(now) - doorbellsOf(before),
    'frames sent': now.transmitted - before.transmitted,
    'frames received': now.received - before.received,
  }).flatMap(([name, count]) => (count > 0 ? `${name}: ${count}` : []));
  return counts.length === 0
    ? `The driver did nothing for ${span}.${awaited}`
    : `The driver did not reset the device in ${span} (${counts.join(', ')}).${awaited}`;
}

function doorbellsOf({ queues }: DeviceSampleRecord): number {
  return queues.reduce((sum, { doorbells }) => sum + doorbells, 0);
}
