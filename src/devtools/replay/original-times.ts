// --keep-times: what comes back is dated as the packet that it was sent from.
import { Fifo } from '../../util/fifo.js';
import type { DeviceFlags } from '../../cli/shared/device.js';
import { UsageError } from '../../cli/shared/errors.js';
import type { Time } from './gaps.js';

/** A pcapng can hold times that we cannot write. */
const MAX_SECONDS = 0xffff_ffff;

interface Expected extends Time {
  frames: number;
}

/** A frame carries no mark of where it came from, so only its place in line can tell. */
export class OriginalTimes {
  readonly #expected = new Fifo<Expected>();

  /** Refuses a run in which frames could be lost, reordered, or mixed with others. */
  constructor(flags: DeviceFlags & { readonly out?: string; readonly resetEvery?: number }) {
    const { out, device, wire = 'loopback', queues = 1, resetEvery } = flags;
    const refuse = (why: string, flag: string): never => {
      throw new UsageError(
        `--keep-times needs every frame to come back, in order, and ${why}. Leave out one of --keep-times and ${flag}.`,
      );
    };
    if (out === undefined)
      throw new UsageError('--keep-times sets the times in --out. Add --out FILE.');
    if (device !== 'model') refuse("only the model's loopback promises that", '--device');
    if (wire !== 'loopback') refuse('only the loopback promises that', '--wire');
    if (queues > 1) refuse('several queues change the order', '--queues');
    if (resetEvery !== undefined) refuse('a reset loses frames', '--reset-every');
  }

  /** A packet is about to be sent, and will come back as so many frames. */
  expect({ seconds, nanoseconds }: Time, frames: number): void {
    this.#expected.push({ seconds: writableSeconds(seconds), nanoseconds, frames });
  }

  /** For the frame that has just come back. */
  next(): Time {
    while (this.#expected.peek()!.frames === 0) this.#expected.shift();
    const expected = this.#expected.peek()!;
    expected.frames--;
    return expected;
  }
}

export function writableSeconds(seconds: number): number {
  return Math.min(Math.max(seconds, 0), MAX_SECONDS);
}
