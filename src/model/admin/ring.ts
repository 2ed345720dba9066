// The device's side of the admin queue. Start here: this file takes each command from the ring and
// writes its status. commands.ts has the handlers, and resources.ts the notification blocks, page
// lists and queues that they create.
import { hex } from '../../util/bytes.js';
import {
  admin,
  adminCommand,
  commands,
  opcode,
  status,
  type CommandName,
  type StatusName,
} from '../../protocol/admin.js';
import { nameOf } from '../../protocol/struct.js';
import { SharedWord } from '../address-space.js';
import { recordOrRethrow, TimerGroup } from '../device-context.js';
import type { Firmware } from '../firmware.js';
import { ViolationError } from '../violation.js';
import { handlers } from './commands.js';
import { Refusal } from './refusal.js';

/** The device's end of the admin queue. */
export class AdminRing {
  readonly address: number;
  /** The number of commands finished, which the admin event counter register shows. */
  finished: number;

  readonly #firmware: Firmware;
  readonly #timers: TimerGroup;
  #doorbell: number;
  /** True while a command is running or delayed, and until the device has finished starting. */
  #busy = true;
  #closed = false;

  constructor(firmware: Firmware, address: number) {
    this.address = address;
    this.#firmware = firmware;
    this.#timers = new TimerGroup(firmware.context.clock);
    this.finished = this.#doorbell = firmware.context.spec.counterStart;
  }

  ring(value: number): void {
    const { context } = this.#firmware;
    if ((value - this.finished) >>> 0 > admin.slots) {
      const detail = `the doorbell is ${value} with ${this.finished} commands finished`;
      return context.record('admin-overrun', detail);
    }
    if (!context.busMaster) {
      return context.record('bus-mastering-off', 'the admin doorbell was rung');
    }
    this.#doorbell = value;
    if (!this.#busy) this.#runCommands(false);
  }

  resume(): void {
    this.#busy = false;
    if (this.#firmware.context.busMaster) this.#runCommands(false);
  }

  close(): void {
    this.#closed = true;
    this.#timers.clear();
  }

  #runCommands(afterDelay: boolean): void {
    const { context } = this.#firmware;
    if (this.#closed) return;
    this.#busy = true;
    try {
      for (let delayed = afterDelay; this.finished !== this.#doorbell; delayed = false) {
        const slotAddress = this.address + (this.finished % admin.slots) * adminCommand.size;
        const slot = context.space.read(slotAddress, adminCommand.size);
        const name = nameOf(opcode, adminCommand.decode(slot).opcode);
        if (!delayed) context.triggers.step(name);
        const delay = delayed ? undefined : context.faults.tryFire('admin-delay', name);
        if (delay)
          return this.#timers.after(delay.ms, () => context.busMaster && this.#runCommands(true));

        const outcome = name === undefined ? 'unimplemented' : this.#execute(name, slot);
        const statusAddress = slotAddress + adminCommand.fields.status.offset;
        new SharedWord(context.space, statusAddress).store(status[outcome]);
        this.finished = (this.finished + 1) >>> 0;
      }
      this.#busy = false;
    } catch (error) {
      // The admin queue's own memory is not mapped, so the queue stays dead until a reset.
      recordOrRethrow(context, error);
    }
  }

  #execute(name: CommandName, slot: Uint8Array): StatusName {
    const { context } = this.#firmware;
    const fault = context.faults.tryFire('admin-error', name);
    if (fault) return fault.status ?? 'internal';
    try {
      handlers[name](this.#firmware, commands[name].decode(slot) as never);
      return 'passed';
    } catch (error) {
      if (error instanceof Refusal) return error.status;
      if (!(error instanceof ViolationError)) throw error;
      const { violation } = error;
      context.record(violation.name, `${name} (${hex(opcode[name])}): ${violation.detail}`);
      return violation.name === 'admin-out-of-order' ? 'failedPrecondition' : 'invalidArgument';
    }
  }
}
