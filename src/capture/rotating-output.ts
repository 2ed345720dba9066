import type { Stats } from 'node:fs';
import { lstat, open, readdir, realpath, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { PacketBatch } from './formats/encoder.js';
import { GrowingFile } from './growing-file.js';
import { NumberedNames } from './file-names.js';
import type { FileSettings, CaptureOutput } from './output.js';

interface NumberedFile {
  readonly name: string;
  readonly file: GrowingFile;
  /** The file's stats when it was finished, used to detect later changes by the user. */
  stats?: Stats | undefined;
}

/** Writes numbered files. Numbers start above any in the directory, so no file is overwritten. */
export class RotatingOutput implements CaptureOutput {
  readonly live = true;
  expired = 0;

  /** The directory part of the path, as the caller spelled it. */
  readonly #prefix: string;
  readonly #directory: string;
  readonly #names: NumberedNames;
  readonly #settings: FileSettings;
  readonly #keep: number;
  readonly #finished: NumberedFile[] = [];
  #finishedPackets = 0;
  /** The open file. Undefined from a rotation to the next packet, to avoid making empty files. */
  #current: NumberedFile | undefined;
  #lastNumber = 0;

  private constructor(path: string, directory: string, settings: FileSettings, keep: number) {
    this.#prefix = path.slice(0, -basename(path).length);
    this.#directory = directory;
    this.#names = new NumberedNames(basename(path));
    this.#settings = settings;
    this.#keep = keep;
  }

  static async open(path: string, settings: FileSettings, keep: number): Promise<RotatingOutput> {
    const output = new RotatingOutput(path, await realpath(dirname(path)), settings, keep);
    for (const name of await readdir(output.#directory)) {
      output.#lastNumber = Math.max(output.#lastNumber, output.#names.numberOf(name));
    }
    output.#current = await output.#create();
    return output;
  }

  get written(): number {
    return this.#finishedPackets + (this.#current?.file.packets ?? 0);
  }

  get paths(): readonly string[] {
    const parts = this.#current ? [...this.#finished, this.#current] : this.#finished;
    return parts.map(({ name }) => this.#prefix + name);
  }

  async write(batch: PacketBatch): Promise<void> {
    if (batch.ends.length === 0) return;
    const { file } = (this.#current ??= await this.#create());
    try {
      await file.write(batch);
    } finally {
      // Remove the oldest file only once the new file holds packets.
      if (file.packets > 0 && this.#finished.length >= this.#keep) await this.#expireOldest();
    }
  }

  async rotate(): Promise<void> {
    const part = this.#current;
    if (part === undefined) return;
    this.#current = undefined;
    this.#finished.push(part);
    this.#finishedPackets += part.file.packets;
    part.stats = await part.file.stat().finally(() => part.file.close());
  }

  commit(): Promise<void> {
    return this.rotate();
  }

  async discard(): Promise<void> {
    const file = this.#current?.file;
    if (file?.packets !== 0) return this.rotate();
    this.#current = undefined;
    await file.remove();
  }

  async #create(): Promise<NumberedFile> {
    for (;;) {
      const name = this.#names.nameOf(++this.#lastNumber);
      const path = join(this.#directory, name);
      const file = await open(path, 'wx').catch((error: NodeJS.ErrnoException) => {
        // Another writer has taken this number.
        if (error.code !== 'EEXIST') throw error;
      });
      if (file) return { name, file: await GrowingFile.start(file, path, this.#settings) };
    }
  }

  async #expireOldest(): Promise<void> {
    const { name, file, stats } = this.#finished[0]!;
    const path = join(this.#directory, name);
    // Remove the file only if it is unchanged: the user may have moved or replaced it.
    const now = await lstat(path).catch(() => undefined);
    if (now && now.ino === stats?.ino && now.size === stats.size && now.mtimeMs === stats.mtimeMs) {
      await rm(path, { force: true });
    }
    this.#finished.shift();
    this.#finishedPackets -= file.packets;
    this.expired += file.packets;
  }
}
