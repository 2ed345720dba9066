import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { CaptureWriter } from '../../capture/writer.js';
import { createCapture } from '../../capture/create.js';
import {
  openCapture,
  asFramePull,
  type CapturedFrame,
  type CaptureReader,
  type FramePull,
} from '../../capture/reader.js';
import { GvnicError } from '../../util/errors.js';

export const LOOP_CACHE_BYTES = 8 * 1024 * 1024;
/** Roughly what a frame in memory costs besides its bytes. */
const FRAME_OVERHEAD = 256;

/** Settings and a memory budget, shared by the caches of all input files. */
export interface CacheSettings {
  /** The bytes of memory that are left. */
  freeBytes: number;
  /** Whether the copy on disk keeps nanosecond timestamps, which is slower. */
  readonly exactTimes: boolean;
}

/** Keeps the first pass's frames for --loop: in memory, or on disk if piped input outgrows it. */
export class LoopCache {
  /** True once a regular file has outgrown the cache. Each pass then reads the file again. */
  abandoned = false;

  readonly #settings: CacheSettings;
  readonly #mayAbandon: boolean;
  readonly #directory = join(tmpdir(), `gvnic-${randomUUID()}`);
  readonly #path = join(this.#directory, 'loop');
  #frames: CapturedFrame[] = [];
  #bytes = 0;
  #spillWriter: CaptureWriter | undefined;
  #reader: CaptureReader | undefined;

  constructor(settings: CacheSettings, { mayAbandon }: { mayAbandon: boolean }) {
    this.#settings = settings;
    this.#mayAbandon = mayAbandon;
  }

  get isInMemory(): boolean {
    return !this.abandoned && this.#spillWriter === undefined;
  }

  async add({ data, seconds, nanoseconds }: CapturedFrame): Promise<void> {
    if (this.#spillWriter) return this.#spillWriter.write({ data, seconds, nanoseconds });
    // Copy the frame, since a view would keep the reader's whole buffer alive.
    this.#frames.push({ data: data.slice(), seconds, nanoseconds });
    this.#bytes += data.length + FRAME_OVERHEAD;
    this.#settings.freeBytes -= data.length + FRAME_OVERHEAD;
    if (this.#settings.freeBytes >= 0) return;
    if (this.#mayAbandon) this.abandoned = true;
    else await this.#spillToDisk();
    this.#frames = [];
    this.#settings.freeBytes += this.#bytes;
  }

  async play(): Promise<FramePull> {
    if (this.#spillWriter === undefined) return fromMemory(this.#frames);
    await this.#spillWriter.close();
    await this.#reader?.close();
    return asFramePull((this.#reader = await openCapture(this.#path)));
  }

  async delete(): Promise<void> {
    await this.#reader?.close();
    await this.#spillWriter?.discard();
    await rm(this.#directory, { recursive: true, force: true }).catch(() => {});
  }

  async #spillToDisk(): Promise<void> {
    await mkdir(this.#directory, { mode: 0o700 }).catch((error: Error) => {
      throw new GvnicError(
        'io',
        `--loop needs a temporary copy of piped input (${error.message}). Set TMPDIR to a writable directory.`,
      );
    });
    const name = `the copy for --loop in ${tmpdir()} (TMPDIR)`;
    const format = this.#settings.exactTimes ? 'pcapng' : 'pcap';
    this.#spillWriter = await createCapture(this.#path, { name, format });
    for (const frame of this.#frames) await this.#spillWriter.write(frame);
  }
}

function fromMemory(frames: readonly CapturedFrame[]): FramePull {
  let index = 0;
  return {
    next: () => (index < frames.length ? frames[index++] : undefined),
    refill: async () => false,
  };
}
