import { open, type Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { promisify } from 'node:util';
import {
  openCapture,
  asFramePull,
  type CaptureReader,
  type FramePull,
} from '../../capture/reader.js';
import { ioError } from '../../util/io-error.js';
import { LoopCache, type CacheSettings } from './loop-cache.js';
import { NO_SKIPS, type Skips } from './counts.js';

/** One input capture of a replay, which is read once for each pass of --loop. */
export class ReplayInput {
  readonly name: string;
  /** The open capture. It is undefined between passes, and during a pass over the cache. */
  reader: CaptureReader | undefined;
  /** Packets that the first pass skipped. The cache lacks them, so each later pass adds them. */
  skipsPerPass: Readonly<Skips> = NO_SKIPS;
  truncated = false;
  /** The frames kept for later passes. It is undefined without --loop. */
  readonly cache: LoopCache | undefined;

  readonly #file: string;
  readonly #signal: AbortSignal;
  readonly #isFifo: boolean;
  readonly #readsOnce: boolean;
  #wasRead = false;

  /** A file that cannot be read is not reported here, but when it is opened. */
  static async create(
    file: string,
    signal: AbortSignal,
    cache?: CacheSettings,
  ): Promise<ReplayInput> {
    const stats = file === '-' ? undefined : await stat(file).catch(() => undefined);
    return new ReplayInput(file, signal, cache, stats);
  }

  private constructor(file: string, signal: AbortSignal, cache?: CacheSettings, stats?: Stats) {
    this.name = file === '-' ? 'standard input' : file;
    this.#file = file;
    this.#signal = signal;
    this.#isFifo = stats?.isFIFO() ?? false;
    this.#readsOnce = file === '-' || this.#isFifo || (stats?.isCharacterDevice() ?? false);
    this.cache = cache && new LoopCache(cache, { mayAbandon: !this.#readsOnce });
  }

  /** Whether the next pass comes from memory, with no I/O. */
  get isInMemory(): boolean {
    return this.#wasRead && this.cache?.isInMemory === true;
  }

  /** Rejects if the file is not a capture. A pipe is not checked: its writer may start later. */
  async check(): Promise<void> {
    if (!this.#readsOnce) await (await this.#open()).close();
  }

  async startPass(): Promise<FramePull> {
    if (this.#wasRead && this.cache && !this.cache.abandoned) return this.cache.play();
    return asFramePull((this.reader ??= await this.#open()));
  }

  async endPass(): Promise<void> {
    const { reader } = this;
    this.truncated ||= reader?.truncated ?? false;
    this.reader = undefined;
    this.#wasRead = true;
    await reader?.close();
  }

  async close(): Promise<void> {
    await Promise.all([this.reader?.close(), this.cache?.delete()]);
  }

  async #open(): Promise<CaptureReader> {
    const options = { name: this.name, signal: this.#signal };
    if (this.#file === '-') return openCapture(process.stdin, options);
    return openCapture(this.#isFifo ? await openFifo(this.#file) : this.#file, options);
  }
}

/** Opens a FIFO as a socket. A file read cannot be cancelled, and would outlast --seconds. */
async function openFifo(path: string): Promise<Socket> {
  const fd = await promisify(open)(path, 'r').catch((error: unknown) => {
    throw ioError('read', path, error);
  });
  return new Socket({ fd, readable: true, writable: false });
}
