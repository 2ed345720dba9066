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
import { byteOrderCause } from '../diagnosis/causes.js';
import { checkUnusedBytes, placeInCommand, unreachableQueue } from '../diagnosis/commands.js';
import type { Firmware } from '../firmware.js';
import { ViolationError } from '../violation.js';
import { handlers } from './commands.js';
import { Refusal } from './refusal.js';

const queue = 'admin queue';

/** The device's end of the admin queue. */
export class AdminRing {
  readonly address: number;
  /** The number of commands finished, which the admin event counter register shows. */
  finished: number;

  readonly #firmware: Firmware;
  readonly #afterCommand: () => void;
  readonly #register: 'pfn' | 'base';
  readonly #timers: TimerGroup;
  #doorbell: number;
  /** True while a command is running or delayed, and until the device has finished starting. */
  #busy = true;
  #closed = false;

  constructor(
    firmware: Firmware,
    address: number,
    register: 'pfn' | 'base',
    afterCommand: () => void,
  ) {
    this.#afterCommand = afterCommand;
    this.#register = register;
    this.address = address;
    this.#firmware = firmware;
    this.#timers = new TimerGroup(firmware.context.clock);
    this.finished = this.#doorbell = firmware.context.spec.counterStart;
  }

  /** The slot of the next command, while the device waits for a doorbell. */
  get awaitedSlot(): number | undefined {
    return this.#busy || this.#closed ? undefined : this.#doorbell % admin.slots;
  }

  ring(value: number): void {
    const { context } = this.#firmware;
    const fits = (count: number): boolean => (count - this.finished) >>> 0 <= admin.slots;
    if (!fits(value)) {
      const detail = `the doorbell is ${value} with ${this.finished} commands finished`;
      const cause =
        byteOrderCause(value, 4, fits) ??
        'The doorbell counts all commands since the queue started, and does not wrap with the ring.';
      return context.record('admin-overrun', detail, { field: 'adminDoorbell', value, cause });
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

        const outcome = name === undefined ? this.#refuseUnknown(slot) : this.#execute(name, slot);
        const statusAddress = slotAddress + adminCommand.fields.status.offset;
        new SharedWord(context.space, statusAddress).store(status[outcome]);
        this.finished = (this.finished + 1) >>> 0;
      }
      this.#busy = false;
    } catch (error) {
      // The admin queue's own memory is not mapped, so the queue stays dead until a reset.
      if (error instanceof ViolationError)
        Object.assign(error.place, unreachableQueue(context.space, this.address, this.#register));
      recordOrRethrow(context, error, { queue });
    }
  }

  get #slot(): number {
    return this.finished % admin.slots;
  }

  #refuseUnknown(bytes: Uint8Array): StatusName {
    const [{ context }, slot, status] = [this.#firmware, this.#slot, 'unimplemented' as const];
    const value = adminCommand.decode(bytes).opcode;
    const cause =
      value === 0
        ? 'The slot is empty, so the doorbell is ahead of the commands, or the queue is elsewhere.'
        : byteOrderCause(value, 4, (each) => nameOf(opcode, each) !== undefined);
    const place = { queue, slot, field: 'opcode', value, cause };
    context.warn('unknown-opcode', `there is no command ${hex(value)}`, place);
    context.report({ type: 'command', command: hex(value), slot, fields: {}, status });
    return status;
  }

  #execute(name: CommandName, bytes: Uint8Array): StatusName {
    const [{ context }, slot] = [this.#firmware, this.#slot];
    const fields = commands[name].decode(bytes);
    checkUnusedBytes(context, name, bytes, slot);
    const fault = context.faults.tryFire('admin-error', name);
    const status = fault ? (fault.status ?? 'internal') : this.#handle(name, fields);
    context.report({ type: 'command', command: name, slot, fields, status });
    context.noteState(name);
    this.#afterCommand();
    return status;
  }

  #handle(name: CommandName, fields: Record<string, number>): StatusName {
    try {
      handlers[name](this.#firmware, fields as never);
      return 'passed';
    } catch (error) {
      if (error instanceof Refusal) return error.status;
      if (!(error instanceof ViolationError)) throw error;
      const place = { slot: this.#slot, ...placeInCommand(name, fields, error) };
      const detail = `${name} (${hex(opcode[name])}): ${error.detail}`;
      this.#firmware.context.record(error.violation, detail, place);
      return error.violation === 'admin-out-of-order' ? 'failedPrecondition' : 'invalidArgument';
    }
  }
}
