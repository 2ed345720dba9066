import { open, rename, rm } from 'node:fs/promises';
import type { PacketBatch } from './formats/encoder.js';
import { GrowingFile } from './growing-file.js';
import type { FileSettings, CaptureOutput } from './output.js';
import { findTarget, openReplacement, type TargetFile } from './target.js';

/** Opens the output for `live: true`: a single file that grows at its final path. */
export async function liveOutput(path: string, settings: FileSettings): Promise<CaptureOutput> {
  const target = await findTarget(path);
  if (target.existing === undefined) {
    const file = await GrowingFile.start(await open(target.path, 'wx'), target.path, settings);
    return new LiveOutput(path, target, settings, file);
  }
  // The old file stays until the first packet arrives. Test now that a temporary file can be made,
  // to fail early, and then remove it, so that a crash leaves no hidden file behind.
  const trial = await openReplacement(target);
  await trial.file.close().finally(() => rm(trial.path));
  return new LiveOutput(path, target, settings);
}

class LiveOutput implements CaptureOutput {
  readonly live = true;

  readonly #path: string;
  readonly #target: TargetFile;
  readonly #settings: FileSettings;
  /** The new file. Undefined while the path is untouched, as before an old file is replaced. */
  #file: GrowingFile | undefined;

  constructor(path: string, target: TargetFile, settings: FileSettings, file?: GrowingFile) {
    this.#path = path;
    this.#target = target;
    this.#settings = settings;
    this.#file = file;
  }

  get written(): number {
    return this.#file?.packets ?? 0;
  }

  get paths(): readonly string[] {
    return this.#file ? [this.#path] : [];
  }

  async write(batch: PacketBatch): Promise<void> {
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

  /** Writes the first batch to a temporary file, and only then renames that over the old file. */
  async #replace(first: PacketBatch): Promise<GrowingFile> {
    const replacement = await openReplacement(this.#target);
    const file = await GrowingFile.start(replacement.file, replacement.path, this.#settings);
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
