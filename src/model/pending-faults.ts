// Follows each injected fault up to its first strike, and reports each stage.
import type { Format } from '../protocol/formats.js';
import type { DeviceActivity, FaultStatus } from './activity.js';
import { obstacleTo } from './fault-obstacles.js';
import type { Fault } from './faults.js';
import type { DeviceSpec } from './options.js';

interface PendingFault {
  readonly fault: Fault;
  isArmed: boolean;
  status?: FaultStatus;
}

/** A snapshot lists no more faults than this, so that it stays small. */
const MAX_LISTED = 32;

export class PendingFaults {
  readonly #spec: DeviceSpec;
  readonly #report: (activity: DeviceActivity) => void;
  #pending: PendingFault[] = [];
  #format: Format | undefined;

  constructor(spec: DeviceSpec, report: (activity: DeviceActivity) => void) {
    this.#spec = spec;
    this.#report = report;
  }

  get statuses(): FaultStatus[] {
    return this.#pending.slice(0, MAX_LISTED).flatMap(({ status }) => status ?? []);
  }

  /** Notes a fault that waits for its trigger. */
  wait(fault: Fault): void {
    const entry = { fault, isArmed: false };
    this.#pending.push(entry);
    this.#update(entry);
  }

  arm(fault: Fault): void {
    this.#take(fault, false);
    const entry = { fault, isArmed: true };
    this.#pending.push(entry);
    this.#update(entry);
  }

  /** Reports an armed fault's first strike. Later strikes are only counted, in the statistics. */
  strike(fault: Fault): void {
    if (this.#take(fault, true)) this.#reportStage(fault, 'struck', 'It has struck.');
  }

  /** Reports a fault that acts at once. `obstacle` says why it had no effect, if it had none. */
  strikeAtOnce(fault: Fault, obstacle: string | undefined): void {
    this.#take(fault, false);
    if (obstacle)
      return this.#reportStage(fault, 'cannot-strike', `It had no effect: ${obstacle}.`);
    if (fault.type !== 'clear') return this.#reportStage(fault, 'struck', 'It has struck.');
    for (const entry of this.#pending) {
      if (entry.isArmed)
        this.#reportStage(entry.fault, 'cleared', 'It was cleared, and never struck.');
    }
    this.#pending = this.#pending.filter(({ isArmed }) => !isArmed);
    this.#reportStage(fault, 'struck', 'No fault is armed now.');
  }

  /** Takes the format that the driver has chosen, which decides whether some faults can strike. */
  setFormat(format: Format | undefined): void {
    if (format === this.#format) return;
    this.#format = format;
    // Between a reset and the next choice, the last verdict on each pending fault stands.
    if (format !== undefined) for (const entry of this.#pending) this.#update(entry);
  }

  #take(fault: Fault, isArmed: boolean): boolean {
    const index = this.#pending.findIndex(
      (each) => each.fault === fault && each.isArmed === isArmed,
    );
    if (index >= 0) this.#pending.splice(index, 1);
    return index >= 0;
  }

  #update(entry: PendingFault): void {
    const status = statusOf(entry, obstacleTo(entry.fault, this.#spec, this.#format));
    if (status.detail === entry.status?.detail) return;
    entry.status = status;
    this.#report({ type: 'fault', ...status });
  }

  #reportStage({ type }: Fault, stage: FaultStatus['stage'], detail: string): void {
    this.#report({ type: 'fault', fault: type, stage, detail });
  }
}

function statusOf({ fault, isArmed }: PendingFault, obstacle: string | undefined): FaultStatus {
  const { type, afterPackets, atStep, onCommand } = fault;
  if (obstacle)
    return { fault: type, stage: 'cannot-strike', detail: `It cannot strike: ${obstacle}.` };
  if (isArmed)
    return { fault: type, stage: 'armed', detail: `It is armed, and needs ${occasionOf(fault)}.` };
  let trigger = `the command ${onCommand}`;
  if (afterPackets !== undefined) trigger = `frame ${afterPackets} from now`;
  if (atStep !== undefined) trigger = `step ${atStep} from now`;
  return { fault: type, stage: 'waiting', detail: `It is waiting for its trigger: ${trigger}.` };
}

/** Names the operation at which an armed fault strikes. */
function occasionOf(fault: Fault): string {
  switch (fault.type) {
    case 'admin-error':
    case 'admin-delay':
      return fault.command ? `the command ${fault.command}` : 'an admin command';
    case 'slow-reset':
      return 'the driver to ask for a reset';
    case 'lose-interrupt':
      return 'an interrupt';
    case 'forget-event':
      return 'the driver to arm an interrupt while an event is pending';
    default:
      return /\brx\b/.test(fault.type) ? 'a frame to arrive' : 'the driver to send a frame';
  }
}
