import type { Observable } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { allOnes } from '../../../util/bytes.js';
import { GvnicError, hasCode, toError } from '../../../util/errors.js';
import { packageFile } from '../../../util/package-file.js';
import { addExitHook } from '../../os/exit-hooks.js';
import { errnoOf, OsError } from '../../os/libc.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { configSpace, pci } from '../../../protocol/pci.js';
import type { AccessWidth, BusShare, DmaBlock, PciFunction } from '../../../hw/bus.js';
import { setBusMastering } from '../../../hw/control/probe.js';
import { Registers } from '../../../hw/control/registers.js';
import { ResetDetector } from '../../../hw/control/reset.js';
import { checkNotConfidential } from './confidential.js';
import { explainDenial } from './denials.js';
import { deviceBusyError, lockDevice } from './lock.js';
import { UndoStack, type BusResources } from './parts.js';
import { remedy } from './remedies.js';
import { openSysfs } from './sysfs.js';
import type { SharedRegions } from './thread.js';
import { openVfio } from './vfio.js';

/** How long an exiting process waits for the reset. After a timeout, DMA memory is not freed. */
const EXIT_RESET_TIMEOUT_MS = 1000;
const POLL_MS = 5;

/** A real PCI function on Linux, reached through VFIO or sysfs according to how it is bound. */
export class KernelBus implements PciFunction {
  readonly name: string;
  readonly kind: PciFunction['kind'];
  readonly #resources: BusResources;
  readonly #undo = new UndoStack();
  #closed = false;
  #hasAllocated = false;

  /** With `purpose` 'halt', no DMA memory will be used, so the Confidential VM check is skipped. */
  constructor(node: PciNode, purpose: 'run' | 'halt' = 'run') {
    if (purpose === 'run') checkNotConfidential(node);
    const { address, bus } = node;
    if (bus === undefined) {
      throw new GvnicError(
        'not-bound',
        `${address} is still bound to the kernel's ${node.driver} driver. Run: ${remedy.bind(node)}`,
      );
    }
    this.name = address;
    this.kind = bus;
    try {
      lockDevice(node, this.#undo);
      this.#resources = (bus === 'sysfs' ? openSysfs : openVfio)(node, this.#undo);
    } catch (error) {
      this.#undo.unwind();
      const denial = explainDenial(node, error);
      if (denial) throw denial;
      if (error instanceof GvnicError && !(error instanceof OsError)) throw error;
      if (errnoOf(error) === 'EBUSY') throw deviceBusyError(node);
      throw new GvnicError(
        'io',
        `Cannot open ${address}: ${toError(error).message} Look for the cause with: gvnic doctor ${address}`,
        { cause: error },
      );
    }
    this.#undo.add(addExitHook(() => this.halt(EXIT_RESET_TIMEOUT_MS)));
  }

  get hasLeftovers(): boolean {
    return this.#hasAllocated || this.#resources.memory.hasLeftovers?.() === true;
  }

  readConfig(offset: number, width: AccessWidth): number {
    // After a close, the descriptor's number may have been reused for another file.
    return this.#closed ? allOnes(width) : this.#resources.config.read(offset, width);
  }

  writeConfig(offset: number, width: AccessWidth, value: number): void {
    if (!this.#closed) this.#resources.config.write(offset, width, value);
  }

  barSize(bar: number): number {
    return this.#resources.bars[bar]?.size ?? 0;
  }

  read32(bar: number, offset: number): number {
    return this.#resources.bars[bar]!.read(offset, 4);
  }

  write(bar: number, offset: number, width: AccessWidth, value: number): void {
    this.#resources.bars[bar]!.write(offset, width, value);
  }

  allocate(hugepages: number): DmaBlock {
    this.#hasAllocated = true;
    return this.#resources.memory.allocate(hugepages);
  }

  enableInterrupts(count: number): readonly Observable<void>[] {
    return this.#resources.interrupts?.enable(count) ?? [];
  }

  disableInterrupts(): void {
    this.#resources.interrupts?.disable();
  }

  share(): BusShare {
    const { bars, interrupts } = this.#resources;
    const data: SharedRegions = {
      registers: bars[pci.registerBar]!.location,
      doorbells: bars[pci.doorbellBar]!.location,
    };
    return {
      link: { module: packageFile('platform/buses/kernel/thread.js', 'A worker').href, data },
      transfer: [],
      route: (vector) => interrupts!.descriptorOf(vector),
      close() {},
    };
  }

  close(): void {
    this.#close(false);
  }

  /**
   * Stops DMA without the lifecycle machine, and closes the bus. Blocks until the device confirms
   * its reset or the timeout passes, and returns whether the device confirmed.
   */
  halt(timeoutMs: number): boolean {
    if (this.#closed) return true;
    const registers = new Registers(this, this.readConfig(configSpace.revision, 1));
    const pause = new Int32Array(new SharedArrayBuffer(4));
    let confirmed = false;
    try {
      setBusMastering(this, false);
      const detector = new ResetDetector(this, registers, systemClock);
      // If we gave the device memory, keep it: the device may still start our admin queue later.
      if (!detector.checkLeftLive()) return (confirmed = !this.#hasAllocated);
      detector.request();
      for (let waited = 0; waited <= timeoutMs; waited += POLL_MS) {
        confirmed = detector.isConfirmed();
        if (confirmed) break;
        if (waited >= timeoutMs / 2) detector.insist();
        Atomics.wait(pause, 0, 0, POLL_MS);
      }
      setBusMastering(this, false);
    } catch (error) {
      if (!hasCode(error, 'device-removed')) throw error;
    } finally {
      this.#close(confirmed);
    }
    return confirmed;
  }

  #close(deviceIsReset: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    try {
      this.disableInterrupts();
      this.#resources.memory.close(deviceIsReset);
    } finally {
      this.#undo.unwind();
    }
  }
}
