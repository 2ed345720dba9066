// The survey's record of one epoch: from a start of the admin queue to the reset that follows.
import type { Registers } from '../../../hw/control/registers.js';
import type { CommandFields, CommandName, StatusName } from '../../../protocol/admin.js';
import { deviceStatusMask } from '../../../protocol/pci.js';

export interface RegisterValues {
  readonly deviceStatus: number;
  readonly adminPfn: number;
  readonly adminEventCounter: number;
}

export interface CompletedCommand<Name extends CommandName = CommandName> {
  readonly name: Name;
  readonly fields: CommandFields<Name>;
  readonly status: StatusName;
  /** How long polls saw the command unanswered. A stall of our own process does not add to this. */
  readonly waitedMs: number;
  /** A copy of the first page of the command's output buffer, which the driver soon frees. */
  readonly output: Uint8Array | undefined;
  readonly registers: RegisterValues;
}

export interface DeviceSnapshot {
  readonly registers: RegisterValues;
  readonly counters: readonly number[];
  readonly at: number;
}

export class DeviceEpoch {
  readonly commands: CompletedCommand[] = [];
  /** The number of interrupts received, indexed by MSI-X vector. */
  readonly interrupts: number[] = [];
  /** The device's state when the driver requested the reset, and when the reset was confirmed. */
  beforeReset: DeviceSnapshot | undefined;
  afterReset: DeviceSnapshot | undefined;

  constructor(
    readonly beforeStart: RegisterValues,
    readonly startedAt: number,
  ) {}

  get resetMs(): number | undefined {
    return this.afterReset && Math.round(this.afterReset.at - this.beforeReset!.at);
  }

  /** Returns the first command of this name that the device accepted. */
  passed<Name extends CommandName>(name: Name): CompletedCommand<Name> | undefined {
    const found = this.commands.find((each) => each.name === name && each.status === 'passed');
    return found as CompletedCommand<Name> | undefined;
  }
}

export const showsReset = ({ deviceStatus }: RegisterValues): boolean =>
  (deviceStatus & deviceStatusMask.isReset) !== 0;

/** Status bit 4 ("is reset") alone proves nothing: it may have stayed set since the last reset. */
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
