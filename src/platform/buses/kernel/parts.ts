import { closeSync, openSync } from 'node:fs';
import type { Observable } from 'rxjs';
import { GvnicError } from '../../../util/errors.js';
import { close, errnoOf } from '../../os/libc.js';
import type { DmaBlock } from '../../../hw/bus.js';
import type { Region } from './regions.js';

export interface DmaMemory {
  allocate(hugepages: number): DmaBlock;
  /** Whether DMA memory from an earlier driver of this device is still allocated. */
  hasLeftovers?(): boolean;
  /** Unless the device is reset, blocks that are still allocated must not be reused by anyone. */
  close(deviceIsReset: boolean): void;
}

export interface MsixInterrupts {
  enable(count: number): Observable<void>[];
  descriptorOf(vector: number): number;
  disable(): void;
}

/** The resources of an open device. `openVfio` and `openSysfs` each provide them. */
export interface BusResources {
  readonly config: Region;
  readonly bars: readonly (Region | undefined)[];
  readonly memory: DmaMemory;
  readonly interrupts?: MsixInterrupts;
}

/** Clean-up steps for acquired resources, which `unwind` runs in reverse order. */
export class UndoStack {
  readonly #steps: (() => void)[] = [];

  add(step: () => void): void {
    this.#steps.push(step);
  }

  /** Opens a file until `unwind`. `ifDenied` is the advice to add to a permission error. */
  open(path: string, flags: string, ifDenied: string): number {
    const message = `This user may not open ${path}. ${ifDenied}`;
    const fd = explainIfDenied(() => openSync(path, flags), message);
    this.add(() => closeSync(fd));
    return fd;
  }

  /** Closes `fd` at `unwind`. Use this for a descriptor that came from libc, not from `node:fs`. */
  closeLater(fd: number): number {
    this.add(() => close(fd));
    return fd;
  }

  unwind(): void {
    while (this.#steps.length > 0) this.#steps.pop()!();
  }
}

export function isDenied(error: unknown): boolean {
  return ['EACCES', 'EPERM', 'EROFS'].includes(errnoOf(error) ?? '');
}

/** Runs `task`, and turns the kernel's refusal into a `permission` error with this message. */
export function explainIfDenied<T>(task: () => T, message: string): T {
  try {
    return task();
  } catch (error) {
    throw isDenied(error) ? new GvnicError('permission', message, { cause: error }) : error;
  }
}
