import type { Stats } from 'node:fs';
import { rm, type FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { PacketBatch } from './formats/encoder.js';
import type { FileSettings } from './output.js';

const compress = promisify(gzip);

/** A new regular file that is a valid capture after every write, even a write that failed. */
export class GrowingFile {
  packets = 0;

  readonly #file: FileHandle;
  readonly #path: string;
  readonly #gzip: boolean;
  /** The file's length in bytes, up to the end of the last complete packet. */
  #size = 0;

  private constructor(file: FileHandle, path: string, settings: FileSettings) {
    this.#file = file;
    this.#path = path;
    this.#gzip = settings.gzip;
  }

  /** Writes the capture header to a new, empty file. Removes the file if that write fails. */
  static async start(file: FileHandle, path: string, settings: FileSettings): Promise<GrowingFile> {
    const growing = new GrowingFile(file, path, settings);
    try {
      await growing.#append(settings.header);
    } catch (error) {
      await growing.remove();
      throw error;
    }
    return growing;
  }

  async write(batch: PacketBatch): Promise<void> {
    try {
      await this.#append(batch.bytes);
      this.packets += batch.ends.length;
    } catch (error) {
      // Ignore a second failure here, because the first error is the one to report.
      await this.#writeWhatFits(batch).catch(() => {});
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

  /** With gzip, each append is a complete gzip member, so the file never lacks a trailer. */
  async #append(piece: Uint8Array): Promise<void> {
    const bytes = this.#gzip ? await compress(piece) : piece;
    for (let at = 0; at < bytes.length;) {
      at += (await this.#file.write(bytes, at, bytes.length - at, this.#size + at)).bytesWritten;
    }
    this.#size += bytes.length;
  }

  /**
   * After a failed write, such as on a full disk, writes as many of the batch's packets as fit.
   * This is a binary search, because the compressed size is not known in advance.
   */
  async #writeWhatFits({ bytes, ends }: PacketBatch): Promise<void> {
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
