import type { Stats } from 'node:fs';
import { rm, type FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Batch } from './formats/encoder.js';
import type { Framing } from './output.js';

const compress = promisify(gzip);

/** A new regular file that is a whole capture after each write, even one that failed. */
export class GrowingFile {
  packets = 0;

  readonly #file: FileHandle;
  readonly #path: string;
  readonly #gzip: boolean;
  /** Up to the end of the last whole packet. */
  #size = 0;

  private constructor(file: FileHandle, path: string, framing: Framing) {
    this.#file = file;
    this.#path = path;
    this.#gzip = framing.gzip;
  }

  /** Takes over a file that was just created, and removes it if not even the header fits. */
  static async start(file: FileHandle, path: string, framing: Framing): Promise<GrowingFile> {
    const growing = new GrowingFile(file, path, framing);
    try {
      await growing.#append(framing.header);
    } catch (error) {
      await growing.remove();
      throw error;
    }
    return growing;
  }

  async write(batch: Batch): Promise<void> {
    try {
      await this.#append(batch.bytes);
      this.packets += batch.ends.length;
    } catch (error) {
      // The first error is the one that explains.
      await this.#salvage(batch).catch(() => {});
      throw error;
    }
  }

  stat(): Promise<Stats> {
    return this.#file.stat();
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  remove(): Promise<void> {
    return this.#file.close().finally(() => rm(this.#path, { force: true }));
  }

  /** Each piece is a gzip member of its own, so that the file never lacks a trailer. */
  async #append(piece: Uint8Array): Promise<void> {
    const bytes = this.#gzip ? await compress(piece) : piece;
    for (let at = 0; at < bytes.length;) {
      at += (await this.#file.write(bytes, at, bytes.length - at, this.#size + at)).bytesWritten;
    }
    this.#size += bytes.length;
  }

  /** Keeps as much of a batch as fits. Only trying tells how much that is once compressed. */
  async #salvage({ bytes, ends }: Batch): Promise<void> {
    await this.#file.truncate(this.#size);
    let kept = 0;
    for (let step = 2 ** Math.floor(Math.log2(ends.length)); step >= 1; step /= 2) {
      if (kept + step > ends.length) continue;
      try {
        await this.#append(bytes.subarray(ends[kept - 1] ?? 0, ends[kept + step - 1]));
        kept += step;
        this.packets += step;
      } catch {
        await this.#file.truncate(this.#size);
      }
    }
  }
}
