import { closeSync, openSync } from 'node:fs';
import type { Observable } from 'rxjs';
import { GvnicError } from '../../../util/errors.js';
import { close, errnoOf } from '../../os/libc.js';
import type { DmaBlock } from '../../../hw/bus.js';
import type { Region } from './regions.js';

export interface DmaMemory {
  allocate(hugepages: number): DmaBlock;
  /** Whether memory is still held for a driver that has ended. */
  hasLeftovers?(): boolean;
  /** Unless the device is reset, blocks that were not freed must stay out of other hands. */
  close(deviceIsReset: boolean): void;
}

export interface Interrupts {
  enable(count: number): Observable<void>[];
  descriptorOf(vector: number): number;
  disable(): void;
}

/** What VFIO and sysfs each provide in their own way. */
export interface BusParts {
  readonly config: Region;
  readonly bars: readonly (Region | undefined)[];
  readonly memory: DmaMemory;
  readonly interrupts?: Interrupts;
}

/** What has been acquired, to be let go in reverse. */
export class UndoStack {
  readonly #steps: (() => void)[] = [];

  add(step: () => void): void {
    this.#steps.push(step);
  }

  /** `ifDenied` finishes the sentence for a user who may not open the file. */
  open(path: string, flags: string, ifDenied: string): number {
    try {
      const fd = openSync(path, flags);
      this.add(() => closeSync(fd));
      return fd;
    } catch (error) {
      if (!isDenied(error)) throw error;
      throw new GvnicError('permission', `This user may not open ${path}. ${ifDenied}`, {
        cause: error,
      });
    }
  }

  /** For a descriptor that a system call made, and not `node:fs`. */
  keep(fd: number): number {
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
