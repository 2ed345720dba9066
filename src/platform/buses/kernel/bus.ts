import type { Observable } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { allOnes } from '../../../util/bytes.js';
import { GvnicError, hasCode, toError } from '../../../util/errors.js';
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
import { inUse, lockDevice } from './lock.js';
import { UndoStack, type BusParts } from './parts.js';
import { remedy } from './remedies.js';
import { openSysfs } from './sysfs.js';
import type { KernelLink } from './thread.js';
import { openVfio } from './vfio.js';

/** How long a dying process waits for the device. If that is too short, the memory stays held. */
const EXIT_RESET_TIMEOUT_MS = 1000;
const POLL_MS = 5;
// Through dist/, so that it is found from the TypeScript sources too.
const THREAD_MODULE = '../../../../dist/platform/buses/kernel/thread.js';

/** A real PCI function, through Linux. How the device is bound decides the way. */
export class KernelBus implements PciFunction {
  readonly name: string;
  readonly kind: PciFunction['kind'];
  readonly #parts: BusParts;
  readonly #undo = new UndoStack();
  #closed = false;
  #gaveMemory = false;

  /** A bus that is opened only to `halt` the device gives it no memory. */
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
      this.#parts = (bus === 'sysfs' ? openSysfs : openVfio)(node, this.#undo);
    } catch (error) {
      this.#undo.unwind();
      const denial = explainDenial(node, error);
      if (denial) throw denial;
      if (error instanceof GvnicError && !(error instanceof OsError)) throw error;
      if (errnoOf(error) === 'EBUSY') throw inUse(node);
      throw new GvnicError(
        'io',
        `Cannot open ${address}: ${toError(error).message} Look for the cause with: gvnic doctor ${address}`,
        { cause: error },
      );
    }
    this.#undo.add(addExitHook(() => this.halt(EXIT_RESET_TIMEOUT_MS)));
  }

  get hasLeftovers(): boolean {
    return this.#gaveMemory || this.#parts.memory.hasLeftovers?.() === true;
  }

  readConfig(offset: number, width: AccessWidth): number {
    // Once closed, the descriptor's number may be another file's.
    return this.#closed ? allOnes(width) : this.#parts.config.read(offset, width);
  }

  writeConfig(offset: number, width: AccessWidth, value: number): void {
    if (!this.#closed) this.#parts.config.write(offset, width, value);
  }

  barSize(bar: number): number {
    return this.#parts.bars[bar]?.size ?? 0;
  }

  read32(bar: number, offset: number): number {
    return this.#parts.bars[bar]!.read(offset, 4);
  }

  write(bar: number, offset: number, width: AccessWidth, value: number): void {
    this.#parts.bars[bar]!.write(offset, width, value);
  }

  allocate(hugepages: number): DmaBlock {
    this.#gaveMemory = true;
    return this.#parts.memory.allocate(hugepages);
  }

  enableInterrupts(count: number): readonly Observable<void>[] {
    return this.#parts.interrupts?.enable(count) ?? [];
  }

  disableInterrupts(): void {
    this.#parts.interrupts?.disable();
  }

  share(): BusShare {
    const { bars, interrupts } = this.#parts;
    const data: KernelLink = {
      registers: bars[pci.registerBar]!.place,
      doorbells: bars[pci.doorbellBar]!.place,
    };
    return {
      link: { module: new URL(THREAD_MODULE, import.meta.url).href, data },
      transfer: [],
      route: (vector) => interrupts!.descriptorOf(vector),
      close() {},
    };
  }

  close(): void {
    this.#close(false);
  }

  /**
   * Stops DMA with no help from the lifecycle machine, blocking until the device confirms its
   * reset or the time is up, and closes. Returns whether it confirmed.
   */
  halt(timeoutMs: number): boolean {
    if (this.#closed) return true;
    const registers = new Registers(this, this.readConfig(configSpace.revision, 1));
    const pause = new Int32Array(new SharedArrayBuffer(4));
    let confirmed = false;
    try {
      setBusMastering(this, false);
      const detector = new ResetDetector(this, registers, systemClock);
      // The device may still start an admin queue that it was just given, so keep the memory.
      if (!detector.checkLeftLive()) return (confirmed = !this.#gaveMemory);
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
      this.#parts.memory.close(deviceIsReset);
    } finally {
      this.#undo.unwind();
    }
  }
}
