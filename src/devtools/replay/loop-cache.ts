import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { CaptureWriter } from '../../capture/writer.js';
import { createCapture } from '../../capture/create.js';
import {
  openCapture,
  pullFrom,
  type CapturedFrame,
  type CaptureReader,
  type FramePull,
} from '../../capture/reader.js';
import { GvnicError } from '../../util/errors.js';
import { writableSeconds } from './original-times.js';

export const MEMORY_BYTES = 8 * 1024 * 1024;
/** Roughly what a frame in memory costs besides its bytes. */
const FRAME_OVERHEAD = 256;

/** Shared by the caches of all the files. */
export interface CacheSettings {
  /** The bytes of memory that are left. */
  room: number;
  /** Keeps nanoseconds on disk too, which is slower. */
  readonly exactTimes: boolean;
}

/** The frames of the first pass, kept for --loop: in memory while they are few, or else on disk. */
export class LoopCache {
  /** Set when the frames have outgrown memory, and their file is to be read again instead. */
  abandoned = false;

  readonly #settings: CacheSettings;
  readonly #mayAbandon: boolean;
  readonly #directory = join(tmpdir(), `gvnic-${randomUUID()}`);
  readonly #path = join(this.#directory, 'loop');
  #frames: CapturedFrame[] = [];
  #bytes = 0;
  #spool: CaptureWriter | undefined;
  #reader: CaptureReader | undefined;

  constructor(settings: CacheSettings, { mayAbandon }: { mayAbandon: boolean }) {
    this.#settings = settings;
    this.#mayAbandon = mayAbandon;
  }

  get isInMemory(): boolean {
    return !this.abandoned && this.#spool === undefined;
  }

  async add({ data, seconds: exact, nanoseconds }: CapturedFrame): Promise<void> {
    const seconds = writableSeconds(exact);
    if (this.#spool) return this.#spool.write({ data, seconds, nanoseconds });
    // A copy, since a view would keep alive all the skipped packets around it.
    this.#frames.push({ data: data.slice(), seconds, nanoseconds });
    this.#bytes += data.length + FRAME_OVERHEAD;
    this.#settings.room -= data.length + FRAME_OVERHEAD;
    if (this.#settings.room >= 0) return;
    if (this.#mayAbandon) this.abandoned = true;
    else await this.#spill();
    this.#frames = [];
    this.#settings.room += this.#bytes;
  }

  async play(): Promise<FramePull> {
    if (this.#spool === undefined) return fromMemory(this.#frames);
    await this.#spool.close();
    await this.#reader?.close();
    return pullFrom((this.#reader = await openCapture(this.#path)));
  }

  async delete(): Promise<void> {
    await this.#reader?.close();
    await this.#spool?.discard();
    await rm(this.#directory, { recursive: true, force: true }).catch(() => {});
  }

  async #spill(): Promise<void> {
    await mkdir(this.#directory, { mode: 0o700 }).catch((error: Error) => {
      throw new GvnicError(
        'io',
        `--loop needs a temporary copy of piped input (${error.message}). Set TMPDIR to a writable directory.`,
      );
    });
    const name = `the copy for --loop in ${tmpdir()} (TMPDIR)`;
    const format = this.#settings.exactTimes ? 'pcapng' : 'pcap';
    this.#spool = await createCapture(this.#path, { name, format });
    for (const frame of this.#frames) await this.#spool.write(frame);
  }
}

function fromMemory(frames: readonly CapturedFrame[]): FramePull {
  let index = 0;
  return {
    next: () => (index < frames.length ? frames[index++] : undefined),
    refill: async () => false,
  };
}
