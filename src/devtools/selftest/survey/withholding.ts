// Buses that each keep one thing from the device, which the driver would otherwise give it.
import type { Observable } from 'rxjs';
import type { AccessWidth } from '../../../hw/bus.js';
import { setBusMastering } from '../../../hw/control/probe.js';
import { irqIndexEntry } from '../../../protocol/admin.js';
import { deviceStatusMask, DOORBELL_BYTES, pci, registers } from '../../../protocol/pci.js';
import { swap32 } from '../../../util/bytes.js';
import { provesReset, readRegisters, type RegisterValues } from './life.js';
import { WatchedBus } from './watched-bus.js';

/** The notification block, and the vector, of the first TX queue. */
export const TX_BLOCK = 0;

/** Holds back all writes to the interrupt doorbell of the TX queue's block, until `letThrough`. */
export class UnarmedBus extends WatchedBus {
  #held: (() => void)[] | undefined = [];
  #heldIn = 0;

  override write(bar: number, offset: number, width: AccessWidth, value: number): void {
    const pass = (): void => super.write(bar, offset, width, value);
    if (!this.#held || bar !== pci.doorbellBar || offset !== this.#txIrqDoorbell()) return pass();
    if (this.#heldIn !== this.lives.length) this.#held = [];
    this.#heldIn = this.lives.length;
    this.#held.push(pass);
  }

  letThrough(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    if (!this.closed && this.#heldIn === this.lives.length) for (const pass of held) pass();
  }

  #txIrqDoorbell(): number | undefined {
    const fields = this.life.passed('configureResources')?.fields;
    if (fields === undefined) return undefined;
    const address = fields.irqIndexArrayAddress + TX_BLOCK * fields.irqIndexStride;
    const { doorbellIndex } = irqIndexEntry.decode(this.memory(address, irqIndexEntry.size));
    return doorbellIndex * DOORBELL_BYTES;
  }
}

/** Enables MSI-X once, and leaves it so through resets. */
export class MsixOnceBus extends WatchedBus {
  #vectors: readonly Observable<void>[] | undefined;
  #keeps = false;

  /** From now until the close. */
  keepInterrupts(): void {
    this.#keeps = true;
  }

  override enableInterrupts(count: number): readonly Observable<void>[] {
    if (!this.#keeps) this.#vectors = super.enableInterrupts(count);
    return this.#vectors ?? [];
  }

  override disableInterrupts(): void {
    if (!this.#keeps) super.disableInterrupts();
  }
}

/** Asks for a reset with bus mastering off, and again with it on if the device has not obeyed. */
export class NoMasteringBus extends WatchedBus {
  askedAgain = false;

  #patienceMs: number | undefined;
  #timer: unknown;
  /** The registers before a request that the device may have ignored. */
  #doubtedSince: RegisterValues | undefined;

  withholdAtNextReset(patienceMs: number): void {
    this.#patienceMs = patienceMs;
  }

  override close(): void {
    this.clock.clearTimeout(this.#timer);
    super.close();
  }

  /** A stale bit 4 would have the driver free the memory of a device that still runs. */
  protected override readDevice(bar: number, offset: number): number {
    const raw = super.readDevice(bar, offset);
    const isStatus = bar === pci.registerBar && offset === registers.fields.deviceStatus.offset;
    const before = this.#doubtedSince;
    if (!isStatus || !before || provesReset(before, readRegisters(this.registers))) return raw;
    return (raw | 0) === -1 ? raw : (raw & ~swap32(deviceStatusMask.isReset)) >>> 0;
  }

  protected override requestReset(pass: () => void): void {
    const patienceMs = this.#patienceMs;
    this.#patienceMs = undefined;
    if (patienceMs === undefined) return pass();
    this.#doubtedSince = readRegisters(this.registers);
    setBusMastering(this.device, false);
    pass();
    const { life } = this;
    this.#timer = this.clock.setTimeout(() => {
      // The driver may not have looked lately, and a second reset of a reset device may echo.
      this.lookForReset();
      if (life.afterReset) return;
      this.askedAgain = true;
      setBusMastering(this.device, true);
      pass();
      this.#doubtedSince = undefined;
    }, patienceMs);
  }
}
