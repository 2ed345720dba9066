// A bus wrapper that records admin commands, resets and interrupts during one open of the driver.
// The driver still decides when to free memory, so the device never writes to freed memory.
import { tap, type Observable } from 'rxjs';
import {
  HUGEPAGE_SIZE,
  type AccessWidth,
  type DmaBlock,
  type PciFunction,
} from '../../../hw/bus.js';
import { Registers } from '../../../hw/control/registers.js';
import {
  admin,
  adminCommand,
  commands,
  eventCounter,
  opcode,
  status,
  type CommandName,
} from '../../../protocol/admin.js';
import {
  configSpace,
  deviceStatusMask,
  driverStatusMask,
  PAGE_SIZE,
  pci,
  registers,
} from '../../../protocol/pci.js';
import { nameOf, type Fields, type Struct, type Values } from '../../../protocol/struct.js';
import { fence, swap32 } from '../../../util/bytes.js';
import type { Clock } from '../../../util/clock.js';
import { DeviceEpoch, readRegisters, type DeviceSnapshot } from './epoch.js';

const { deviceStatus, driverStatus, adminPfn, adminDoorbell, adminEventCounter } = registers.fields;
const { adminBaseHigh, adminBaseLow } = registers.fields;
const ALL_ONES = 0xffffffff;
const COMMANDS_WITH_OUTPUT: readonly CommandName[] = ['describeDevice', 'queryFlowRules'];

/** The recording bus. Subclasses in withholding.ts also keep some access from the device. */
export class WatchedBus implements PciFunction {
  readonly name: string;
  readonly kind: PciFunction['kind'];
  readonly epochs: DeviceEpoch[] = [];
  /** Direct access to the device's registers, which is not recorded. */
  readonly registers: Registers;
  readonly clock: Clock;
  hasLeftovers = false;

  protected readonly device: PciFunction;
  protected closed = false;
  readonly #blocks = new Set<DmaBlock>();
  readonly #base = { high: 0, low: 0 };
  #queue = { address: 0, finished: 0, submitted: 0, rungAt: 0, waitedMs: 0 };

  constructor(device: PciFunction, clock: Clock) {
    [this.device, this.clock, this.name, this.kind] = [device, clock, device.name, device.kind];
    this.registers = new Registers(device, device.readConfig(configSpace.revision, 1));
  }

  /** The current epoch (device start to reset). Valid once the driver has started the device. */
  get epoch(): DeviceEpoch {
    return this.epochs.at(-1)!;
  }

  /** Whether DMA memory is still allocated. If so after a close, no reset was confirmed. */
  get holdsMemory(): boolean {
    return this.#blocks.size > 0;
  }

  /** Returns a view of DMA memory at a bus address, cut off at the end of its hugepage. */
  memory(address: number, length: number): Uint8Array {
    for (const { bytes, addresses } of this.#blocks) {
      const page = addresses.findIndex((at) => address >= at && address < at + HUGEPAGE_SIZE);
      if (page < 0) continue;
      const offset = page * HUGEPAGE_SIZE + address - addresses[page]!;
      return bytes.subarray(offset, Math.min(offset + length, (page + 1) * HUGEPAGE_SIZE));
    }
    return new Uint8Array(length);
  }

  /** Decodes an array in DMA memory, such as a ring. */
  readArray<F extends Fields>(entry: Struct<F>, address: number, count: number): Values<F>[] {
    return entry.decodeArray(this.memory(address, count * entry.size), count);
  }

  counters(): number[] {
    const fields = this.epoch.passed('configureResources')?.fields;
    if (fields === undefined) return [];
    const counters = this.readArray(eventCounter, fields.counterArrayAddress, fields.counterCount);
    return counters.map(({ count }) => count);
  }

  readConfig(offset: number, width: AccessWidth): number {
    return this.device.readConfig(offset, width);
  }

  writeConfig(offset: number, width: AccessWidth, value: number): void {
    this.device.writeConfig(offset, width, value);
  }

  barSize(bar: number): number {
    return this.device.barSize(bar);
  }

  read32(bar: number, offset: number): number {
    const askedAt = this.clock.now();
    const raw = this.readDevice(bar, offset);
    const value = swap32(raw) >>> 0;
    if (bar !== pci.registerBar || this.epochs.length === 0 || value === ALL_ONES) return raw;
    const { epoch } = this;
    if (epoch.beforeReset === undefined) {
      if (offset === adminEventCounter.offset) this.#recordCompletions(value, askedAt);
    } else if (this.#confirmsReset(offset, value)) epoch.afterReset ??= this.#snapshot();
    return raw;
  }

  write(bar: number, offset: number, width: AccessWidth, raw: number): void {
    const forward = (): void => this.device.write(bar, offset, width, raw);
    if (bar !== pci.registerBar) return forward();
    const value = swap32(raw) >>> 0;
    const base = this.#base;
    if (offset === adminPfn.offset || offset === driverStatus.offset) {
      const byPfn = offset === adminPfn.offset;
      if (byPfn ? value !== 0 : value === driverStatusMask.run)
        return this.#start(byPfn ? value * PAGE_SIZE : base.high * 2 ** 32 + base.low, forward);
      if (this.epochs.length > 0) this.epoch.beforeReset ??= this.#snapshot();
      return this.requestReset(forward);
    }
    if (offset === adminBaseHigh.offset) base.high = value;
    if (offset === adminBaseLow.offset) base.low = value;
    forward();
    if (offset === adminDoorbell.offset)
      Object.assign(this.#queue, { submitted: value, rungAt: this.clock.now(), waitedMs: 0 });
  }

  allocate(hugepages: number): DmaBlock {
    const block = this.device.allocate(hugepages);
    this.#blocks.add(block);
    const free = (): void => {
      this.#blocks.delete(block);
      block.free();
    };
    return { bytes: block.bytes, addresses: block.addresses, free };
  }

  enableInterrupts(count: number): readonly Observable<void>[] {
    return this.device.enableInterrupts(count).map((vector$, vector) =>
      vector$.pipe(
        tap(() => {
          const { interrupts } = this.epoch;
          interrupts[vector] = (interrupts[vector] ?? 0) + 1;
        }),
      ),
    );
  }

  disableInterrupts(): void {
    this.device.disableInterrupts();
  }

  /** Leaves the device connected, since the host may reset it between two connections. */
  close(): void {
    this.closed = true;
    this.device.disableInterrupts();
  }

  protected readDevice(bar: number, offset: number): number {
    return this.device.read32(bar, offset);
  }

  protected requestReset(forward: () => void): void {
    forward();
  }

  protected pollForReset(): void {
    this.read32(pci.registerBar, (this.registers.usesPfn ? adminPfn : deviceStatus).offset);
  }

  #start(address: number, forward: () => void): void {
    this.epochs.push(new DeviceEpoch(readRegisters(this.registers), this.clock.now()));
    forward();
    const count = this.registers.read('adminEventCounter');
    this.#queue = { address, finished: count, submitted: count, rungAt: 0, waitedMs: 0 };
  }

  #confirmsReset(offset: number, value: number): boolean {
    return this.registers.usesPfn
      ? offset === adminPfn.offset && value === 0
      : offset === deviceStatus.offset && (value & deviceStatusMask.isReset) !== 0;
  }

  #snapshot(): DeviceSnapshot {
    const at = this.clock.now();
    return { at, registers: readRegisters(this.registers), counters: this.counters() };
  }

  #recordCompletions(counter: number, askedAt: number): void {
    const queue = this.#queue;
    const count = Math.min((queue.submitted - queue.finished) >>> 0, admin.slots);
    if (count === 0) return;
    if (counter !== queue.submitted) {
      queue.waitedMs = Math.round(askedAt - queue.rungAt);
      return;
    }
    fence();
    const page = this.memory(queue.address, admin.queueBytes);
    const values = readRegisters(this.registers);
    for (let back = count; back > 0; back--) {
      const at = (((counter - back) >>> 0) % admin.slots) * adminCommand.size;
      const header = adminCommand.decode(page, at);
      const name = nameOf(opcode, header.opcode);
      if (name === undefined) continue;
      const fields = commands[name].decode(page, at);
      const { address } = fields as { address?: number };
      const hasOutput = address !== undefined && COMMANDS_WITH_OUTPUT.includes(name);
      this.epoch.commands.push({
        name,
        fields,
        status: nameOf(status, header.status) ?? 'unknown',
        waitedMs: queue.waitedMs,
        output: hasOutput ? new Uint8Array(this.memory(address, PAGE_SIZE)) : undefined,
        registers: values,
      });
    }
    queue.finished = counter;
  }
}
