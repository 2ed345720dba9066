// What is noted of the device, from one start of its admin queue to the reset that follows.
import type { Registers } from '../../../hw/control/registers.js';
import type { CommandFields, CommandName, StatusName } from '../../../protocol/admin.js';
import { deviceStatusMask } from '../../../protocol/pci.js';

export interface RegisterValues {
  readonly deviceStatus: number;
  readonly adminPfn: number;
  readonly adminEventCounter: number;
}

export interface Answered<Name extends CommandName = CommandName> {
  readonly name: Name;
  readonly fields: CommandFields<Name>;
  readonly status: StatusName;
  /** How long it was seen to be unanswered. A stall of our own process adds nothing to this. */
  readonly waitedMs: number;
  /** The start of the buffer that the device answered in, since the driver soon frees that. */
  readonly output: Uint8Array | undefined;
  readonly registers: RegisterValues;
}

export interface Moment {
  readonly registers: RegisterValues;
  readonly counters: readonly number[];
  readonly at: number;
}

export class Life {
  readonly commands: Answered[] = [];
  /** By vector. */
  readonly interrupts: number[] = [];
  /** When the driver asked for the reset, and when it saw that confirmed. */
  beforeReset: Moment | undefined;
  afterReset: Moment | undefined;

  constructor(
    readonly beforeStart: RegisterValues,
    readonly startedAt: number,
  ) {}

  get resetMs(): number | undefined {
    return this.afterReset && Math.round(this.afterReset.at - this.beforeReset!.at);
  }

  /** The first such command that the device took. */
  passed<Name extends CommandName>(name: Name): Answered<Name> | undefined {
    const found = this.commands.find((each) => each.name === name && each.status === 'passed');
    return found as Answered<Name> | undefined;
  }
}

export const showsReset = ({ deviceStatus }: RegisterValues): boolean =>
  (deviceStatus & deviceStatusMask.isReset) !== 0;

/** Bit 4 alone will not do, since it may have stayed set from the last reset. */
export function provesReset(before: RegisterValues, after: RegisterValues): boolean {
  return (
    (showsReset(after) && !showsReset(before)) ||
    (after.adminPfn === 0 && before.adminPfn !== 0) ||
    after.adminEventCounter < before.adminEventCounter
  );
}

export function readRegisters(registers: Registers): RegisterValues {
  return {
    deviceStatus: registers.read('deviceStatus'),
    adminPfn: registers.read('adminPfn'),
    adminEventCounter: registers.read('adminEventCounter'),
  };
}
