// Watches file descriptors on the event loop, by wrapping koffi's undocumented `node.poll`.
import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import koffi from 'koffi';
import { keepLibraryLoaded, poll } from './libc.js';

export type Interest = 'readable' | 'writable';

export interface Watch {
  set(interest: Interest): void;
  /** Stops watching. Call this before closing the descriptor. */
  close(): void;
}

// Node unloads an addon with the last thread that loaded it, and only then closes that thread's
// poll handles, whose callbacks are koffi's code. That would crash the whole process.
if (!isMainThread) {
  for (const path of Object.keys(createRequire(process.execPath).cache))
    if (path.endsWith('koffi.node')) keepLibraryLoaded(path);
}

const POLL = { readable: 0x1, writable: 0x4 } as const;

/** Blocks the thread until the descriptor is ready. Returns false on a timeout. */
export function waitUntil(fd: number, interest: Interest, timeoutMs: number): boolean {
  return poll(new Uint8Array(Int32Array.of(fd, POLL[interest]).buffer), timeoutMs);
}

/** Keeps poll handles reachable, because a garbage-collected handle silently stops. */
const handles = new Set<unknown>();

/**
 * Calls `onReady` for as long as the descriptor is ready. If `failed` is true, the descriptor has
 * an error and is no longer watched. Never pass a regular file, which would abort the process.
 */
export function watch(fd: number, onReady: (failed: boolean) => void): Watch {
  const callback = (status: unknown): void => {
    // koffi swallows a callback's exceptions and skips its microtasks. setImmediate fixes both.
    let thrown: { error: unknown } | undefined;
    try {
      onReady(status !== 0);
    } catch (error) {
      thrown = { error };
    }
    setImmediate(() => {
      if (thrown) throw thrown.error;
    });
  };
  const handle = koffi.node.poll(fd, { readable: true }, callback);
  handles.add(handle);
  return {
    set: (interest) => handle.start({ [interest]: true }, callback),
    close() {
      if (handles.delete(handle)) handle.close();
    },
  };
}
