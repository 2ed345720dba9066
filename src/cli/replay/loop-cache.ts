import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createCapture,
  openCapture,
  type CapturedFrame,
  type CaptureWriter,
} from '../../net/capture/index.js';
import { CommandError } from '../errors.js';

const MEMORY_BYTES = 8 * 1024 * 1024;
/** Roughly what a frame in memory costs besides its bytes. */
const FRAME_OVERHEAD = 256;
/** A pcapng can hold times that a pcap cannot. */
const MAX_SECONDS = 0xffff_ffff;

type Frames = Iterable<CapturedFrame> | AsyncIterable<CapturedFrame>;

/** The frames of the first pass, kept for --loop: in memory while they are few, or else on disk. */
export class LoopCache {
  /** Set when the frames have outgrown memory, and their file is to be read again instead. */
  abandoned = false;

  readonly #mayAbandon: boolean;
  readonly #directory = join(tmpdir(), `gvnic-${randomUUID()}`);
  readonly #path = join(this.#directory, 'loop.pcap');
  #frames: CapturedFrame[] = [];
  #bytes = 0;
  #spool: CaptureWriter | undefined;

  constructor({ mayAbandon }: { mayAbandon: boolean }) {
    this.#mayAbandon = mayAbandon;
  }

  async add({ data, seconds: exact, nanoseconds }: CapturedFrame): Promise<void> {
    const seconds = Math.min(Math.max(exact, 0), MAX_SECONDS);
    if (this.#spool) return this.#spool.write({ data, seconds, nanoseconds });
    if (this.abandoned) return;
    // A copy, since a view would keep alive all the skipped packets around it.
    this.#frames.push({ data: data.slice(), seconds, nanoseconds });
    this.#bytes += data.length + FRAME_OVERHEAD;
    if (this.#bytes <= MEMORY_BYTES) return;
    if (this.#mayAbandon) this.abandoned = true;
    else await this.#spill();
    this.#frames = [];
  }

  async play(): Promise<Frames> {
    if (this.#spool === undefined) return this.#frames;
    await this.#spool.close();
    return openCapture(this.#path);
  }

  async delete(): Promise<void> {
    await this.#spool?.discard();
    await rm(this.#directory, { recursive: true, force: true }).catch(() => {});
  }

  async #spill(): Promise<void> {
    await mkdir(this.#directory, { mode: 0o700 }).catch((error: Error) => {
      throw new CommandError(
        `--loop needs a temporary copy of piped input (${error.message}). Set TMPDIR to a writable directory.`,
      );
    });
    const name = `the copy for --loop in ${tmpdir()} (TMPDIR)`;
    this.#spool = await createCapture(this.#path, { name });
    for (const frame of this.#frames) await this.#spool.write(frame);
  }
}
