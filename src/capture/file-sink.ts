import { open, rename, rm } from 'node:fs/promises';
import type { ByteSink } from './sinks.js';
import { openReplacement, type Target } from './target.js';

/** For a FIFO or a device. */
export async function directSink(path: string): Promise<ByteSink> {
  const file = await open(path, 'w');
  return {
    atomic: false,
    write: (bytes) => file.writeFile(bytes),
    commit: () => file.close(),
    discard: () => file.close(),
  };
}

/** The file appears whole or not at all. */
export async function replacingSink(target: Target): Promise<ByteSink> {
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
