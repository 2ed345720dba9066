import type { Stats } from 'node:fs';
import { lstat, open, readdir, realpath, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Batch } from './formats/encoder.js';
import { GrowingFile } from './growing-file.js';
import { NumberedNames } from './names.js';
import type { Framing, Output } from './output.js';

interface Part {
  readonly name: string;
  readonly file: GrowingFile;
  /** As it was when finished. */
  stats?: Stats | undefined;
}

/** Numbered files, which carry on after the highest number there, and so replace nothing. */
export class RotatingOutput implements Output {
  readonly live = true;
  expired = 0;

  /** The directory, as the caller spelled it. */
  readonly #prefix: string;
  readonly #directory: string;
  readonly #names: NumberedNames;
  readonly #framing: Framing;
  readonly #keep: number;
  readonly #finished: Part[] = [];
  #inFinished = 0;
  /** Absent between a rotation and the next packet, so that a quiet wire makes no empty files. */
  #current: Part | undefined;
  #number = 0;

  private constructor(path: string, directory: string, framing: Framing, keep: number) {
    this.#prefix = path.slice(0, -basename(path).length);
    this.#directory = directory;
    this.#names = new NumberedNames(basename(path));
    this.#framing = framing;
    this.#keep = keep;
  }

  static async open(path: string, framing: Framing, keep: number): Promise<RotatingOutput> {
    const output = new RotatingOutput(path, await realpath(dirname(path)), framing, keep);
    for (const name of await readdir(output.#directory)) {
      output.#number = Math.max(output.#number, output.#names.numberOf(name));
    }
    output.#current = await output.#create();
    return output;
  }

  get written(): number {
    return this.#inFinished + (this.#current?.file.packets ?? 0);
  }

  get paths(): readonly string[] {
    const parts = this.#current ? [...this.#finished, this.#current] : this.#finished;
    return parts.map(({ name }) => this.#prefix + name);
  }

  async write(batch: Batch): Promise<void> {
    if (batch.ends.length === 0) return;
    const { file } = (this.#current ??= await this.#create());
    try {
      await file.write(batch);
    } finally {
      // An old file makes way only for one that holds packets.
      if (file.packets > 0 && this.#finished.length >= this.#keep) await this.#expireOldest();
    }
  }

  async rotate(): Promise<void> {
    const part = this.#current;
    if (part === undefined) return;
    this.#current = undefined;
    this.#finished.push(part);
    this.#inFinished += part.file.packets;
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

  async #create(): Promise<Part> {
    for (;;) {
      const name = this.#names.nameOf(++this.#number);
      const path = join(this.#directory, name);
      const file = await open(path, 'wx').catch((error: NodeJS.ErrnoException) => {
        // Another writer has taken this number.
        if (error.code !== 'EEXIST') throw error;
      });
      if (file) return { name, file: await GrowingFile.start(file, path, this.#framing) };
    }
  }

  async #expireOldest(): Promise<void> {
    const { name, file, stats } = this.#finished[0]!;
    const path = join(this.#directory, name);
    // The user may have moved it away, or put something else under its name.
    const now = await lstat(path).catch(() => undefined);
    if (now && now.ino === stats?.ino && now.size === stats.size && now.mtimeMs === stats.mtimeMs) {
      await rm(path, { force: true });
    }
    this.#finished.shift();
    this.#inFinished -= file.packets;
    this.expired += file.packets;
  }
}
