import { open, rename, rm } from 'node:fs/promises';
import type { Batch } from './formats/encoder.js';
import { GrowingFile } from './growing-file.js';
import type { Framing, Output } from './output.js';
import { findTarget, openReplacement, type Target } from './target.js';

/** One file that grows under its own name. */
export async function liveOutput(path: string, framing: Framing): Promise<Output> {
  const target = await findTarget(path);
  if (target.existing === undefined) {
    const file = await GrowingFile.start(await open(target.path, 'wx'), target.path, framing);
    return new LiveOutput(path, target, framing, file);
  }
  // Fails now if the first packet would, and leaves nothing hidden for a crash to strand.
  const trial = await openReplacement(target);
  await trial.file.close().finally(() => rm(trial.path));
  return new LiveOutput(path, target, framing, undefined);
}

class LiveOutput implements Output {
  readonly live = true;

  readonly #path: string;
  readonly #target: Target;
  readonly #framing: Framing;
  /** Absent while the path holds what it held before. */
  #file: GrowingFile | undefined;

  constructor(path: string, target: Target, framing: Framing, file: GrowingFile | undefined) {
    this.#path = path;
    this.#target = target;
    this.#framing = framing;
    this.#file = file;
  }

  get written(): number {
    return this.#file?.packets ?? 0;
  }

  get paths(): readonly string[] {
    return this.#file ? [this.#path] : [];
  }

  async write(batch: Batch): Promise<void> {
    if (batch.ends.length === 0) return;
    if (this.#file) await this.#file.write(batch);
    else this.#file = await this.#replace(batch);
  }

  async commit(): Promise<void> {
    await this.#file?.close();
  }

  async discard(): Promise<void> {
    const file = this.#file;
    if (file?.packets !== 0) return file?.close();
    this.#file = undefined;
    await file.remove();
  }

  /** The old file goes only once the new one holds packets. */
  async #replace(first: Batch): Promise<GrowingFile> {
    const replacement = await openReplacement(this.#target);
    const file = await GrowingFile.start(replacement.file, replacement.path, this.#framing);
    try {
      await file.write(first);
      await rename(replacement.path, this.#target.path);
    } catch (error) {
      await file.remove();
      throw error;
    }
    return file;
  }
}
