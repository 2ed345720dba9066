// Recording buses that each withhold one of the driver's actions, to see how the device reacts.
import type { Observable } from 'rxjs';
import type { AccessWidth } from '../../../hw/bus.js';
import { setBusMastering } from '../../../hw/control/probe.js';
import { irqIndexEntry } from '../../../protocol/admin.js';
import { deviceStatusMask, DOORBELL_BYTES, pci, registers } from '../../../protocol/pci.js';
import { swap32 } from '../../../util/bytes.js';
import { provesReset, readRegisters, type RegisterValues } from './epoch.js';
import { WatchedBus } from './watched-bus.js';

/** The index of the first TX queue's notification block, which is also its MSI-X vector. */
export const TX_BLOCK = 0;

/** Holds back all writes to the TX queue's interrupt doorbell, until `releaseWrites` is called. */
export class UnarmedBus extends WatchedBus {
  #held: (() => void)[] | undefined = [];
  #heldInEpoch = 0;

  override write(bar: number, offset: number, width: AccessWidth, value: number): void {
    const forward = (): void => super.write(bar, offset, width, value);
    if (!this.#held || bar !== pci.doorbellBar || offset !== this.#txIrqDoorbell())
      return forward();
    if (this.#heldInEpoch !== this.epochs.length) this.#held = [];
    this.#heldInEpoch = this.epochs.length;
    this.#held.push(forward);
  }

  releaseWrites(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    if (!this.closed && this.#heldInEpoch === this.epochs.length)
      for (const forward of held) forward();
  }

  #txIrqDoorbell(): number | undefined {
    const fields = this.epoch.passed('configureResources')?.fields;
    if (fields === undefined) return undefined;
    const address = fields.irqIndexArrayAddress + TX_BLOCK * fields.irqIndexStride;
    const { doorbellIndex } = irqIndexEntry.decode(this.memory(address, irqIndexEntry.size));
    return doorbellIndex * DOORBELL_BYTES;
  }
}

/** A bus that can leave MSI-X untouched across resets, where the driver would set it up again. */
export class MsixOnceBus extends WatchedBus {
  #vectors: readonly Observable<void>[] | undefined;
  #isFrozen = false;

  /** Ignores the driver's calls to enable or disable interrupts, from now until the bus closes. */
  freezeInterrupts(): void {
    this.#isFrozen = true;
  }

  override enableInterrupts(count: number): readonly Observable<void>[] {
    if (!this.#isFrozen) this.#vectors = super.enableInterrupts(count);
    return this.#vectors ?? [];
  }

  override disableInterrupts(): void {
    if (!this.#isFrozen) super.disableInterrupts();
  }
}

/** Requests a reset with bus mastering off, and again with it on if the device has not reset. */
export class NoMasteringBus extends WatchedBus {
  askedAgain = false;

  #timeoutMs: number | undefined;
  #timer: unknown;
  /** The register values from before a reset request that the device may have ignored. */
  #beforeRequest: RegisterValues | undefined;

  withholdAtNextReset(timeoutMs: number): void {
    this.#timeoutMs = timeoutMs;
  }

  override close(): void {
    this.clock.clearTimeout(this.#timer);
    super.close();
  }

  /** Hides a stale "is reset" bit (4), or the driver would free a running device's memory. */
  protected override readDevice(bar: number, offset: number): number {
    const raw = super.readDevice(bar, offset);
    const isStatus = bar === pci.registerBar && offset === registers.fields.deviceStatus.offset;
    const before = this.#beforeRequest;
    if (!isStatus || !before || provesReset(before, readRegisters(this.registers))) return raw;
    return (raw | 0) === -1 ? raw : (raw & ~swap32(deviceStatusMask.isReset)) >>> 0;
  }

  protected override requestReset(forward: () => void): void {
    const timeoutMs = this.#timeoutMs;
    this.#timeoutMs = undefined;
    if (timeoutMs === undefined) return forward();
    this.#beforeRequest = readRegisters(this.registers);
    setBusMastering(this.device, false);
    forward();
    const { epoch } = this;
    this.#timer = this.clock.setTimeout(() => {
      // Check first: the driver may not have polled lately, and a needless reset may cause another.
      this.pollForReset();
      if (epoch.afterReset) return;
      this.askedAgain = true;
      setBusMastering(this.device, true);
      forward();
      this.#beforeRequest = undefined;
    }, timeoutMs);
  }
}
