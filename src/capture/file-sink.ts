import { open, rename, rm } from 'node:fs/promises';
import type { ByteSink } from './sinks.js';
import { openReplacement, type TargetFile } from './target.js';

/** Writes straight to `path`, which is a FIFO or a device and so cannot be replaced. */
export async function directSink(path: string): Promise<ByteSink> {
  const file = await open(path, 'w');
  return {
    atomic: false,
    write: (bytes) => file.writeFile(bytes),
    commit: () => file.close(),
    discard: () => file.close(),
  };
}

/** Writes a temporary file and renames it on commit, so the target is never half written. */
export async function replacingSink(target: TargetFile): Promise<ByteSink> {
  const { file, path } = await openReplacement(target);
  return {
    atomic: true,
    write: (bytes) => file.writeFile(bytes),
    async commit() {
      await file.close();
      await rename(path, target.path);
    },
    discard: () => file.close().finally(() => rm(path, { force: true })),
  };
}
