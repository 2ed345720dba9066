import { hex } from '../../util/bytes.js';
import { dqo, dqoIrqDoorbell } from '../../protocol/dqo.js';
import { gqiIrqDoorbell } from '../../protocol/gqi.js';
import { TimerGroup, type DeviceContext } from '../device-context.js';
import { byteOrderCause } from '../diagnosis/causes.js';

const { enable, clearPending, update, interval, noInterruptMode } = dqoIrqDoorbell.fields;
const { event, mask, ack } = gqiIrqDoorbell.fields;
const DQO_BITS =
  enable.mask | clearPending.mask | update.mask | interval.mask | noInterruptMode.mask;
const GQI_BITS = event.mask | mask.mask | ack.mask;

/** A notification block. An event while it is armed sends one interrupt, and disarms it. */
export class NotifyBlock {
  readonly id: number;
  interrupts = 0;
  /** How many writes have armed the block: before its first interrupt, and since. */
  readonly armings = { before: 0, since: 0 };
  /** Whether the driver polls this block (DQO only), so completions must not await an interrupt. */
  polled = false;
  /** Called before each interrupt, to write out completions that were held back. */
  readonly beforeInterrupt = new Set<() => void>();

  readonly #context: DeviceContext;
  readonly #vector: number;
  readonly #timers: TimerGroup;
  #armed: boolean;
  #hasFired = false;
  #pending = false;
  #intervalMs = 0;
  #lastAt = -Infinity;
  #moderating = false;

  constructor(context: DeviceContext, id: number, vector: number, armed: boolean) {
    this.id = id;
    this.#armed = armed;
    this.#context = context;
    this.#vector = vector;
    this.#timers = new TimerGroup(context.clock);
  }

  get state(): 'armed' | 'fired' | 'off' {
    if (this.#armed) return 'armed';
    return this.#hasFired ? 'fired' : 'off';
  }

  /** Whether an event is waiting for the block to be armed. */
  get isPending(): boolean {
    return this.#pending && !this.#armed;
  }

  writeGqi(value: number): void {
    this.#checkBits(value, GQI_BITS);
    this.#setArmed((value & mask.mask) === 0);
    // GQI promises no interrupt for work that was done before the re-arm.
    if (this.#armed && this.#pending && this.#context.faults.tryFire('forget-event'))
      this.#pending = false;
    this.#fireIfDue();
  }

  writeDqo(value: number): void {
    this.#checkBits(value, DQO_BITS);
    if ((value & update.mask) === 0) {
      const units = (value & interval.mask) >> interval.bitOffset;
      this.#intervalMs = (units * dqo.irqIntervalUnitMicroseconds) / 1000;
    }
    if (value & clearPending.mask) this.#pending = false;
    this.polled = (value & noInterruptMode.mask) !== 0;
    this.#setArmed(!this.polled && (value & enable.mask) !== 0);
    if (this.polled) for (const flush of this.beforeInterrupt) flush();
    this.#fireIfDue();
  }

  signal(): void {
    this.#pending = true;
    this.#fireIfDue();
  }

  close(): void {
    this.#timers.clear();
  }

  #setArmed(armed: boolean): void {
    this.#armed = armed;
    this.#hasFired = false;
    if (!armed) return;
    if (this.interrupts > 0) this.armings.since++;
    else this.armings.before++;
  }

  #fireIfDue(): void {
    if (!this.#armed || !this.#pending || this.#moderating) return;
    const wait =
      this.#intervalMs > 0 ? this.#lastAt + this.#intervalMs - this.#context.clock.now() : 0;
    if (wait <= 0) return this.#fire();
    this.#moderating = true;
    this.#timers.after(Math.ceil(wait), () => {
      this.#moderating = false;
      this.#fireIfDue();
    });
  }

  #fire(): void {
    this.#armed = this.#pending = false;
    this.#hasFired = true;
    this.interrupts++;
    if (this.#intervalMs > 0) this.#lastAt = this.#context.clock.now();
    for (const flush of this.beforeInterrupt) flush();
    this.#context.raiseInterrupt(this.#vector);
  }

  #checkBits(value: number, known: number): void {
    if ((value & ~known) === 0) return;
    const detail = `${hex(value >>> 0)} is not an interrupt doorbell value of this queue format`;
    const cause = byteOrderCause(value >>> 0, 4, (each) => (each & ~known) === 0, hex);
    const place = { queue: `notification block ${this.id}`, field: 'doorbell', value: value >>> 0 };
    this.#context.record('bad-doorbell', detail, { ...place, cause });
  }
}
