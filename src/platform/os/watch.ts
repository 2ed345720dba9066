// File descriptors on the event loop, through koffi's undocumented `node.poll`. Wrapped once, here.
import koffi from 'koffi';
import { poll } from './libc.js';

export type Interest = 'readable' | 'writable';

export interface Watch {
  set(interest: Interest): void;
  /** Call before closing the descriptor. */
  close(): void;
}

const POLL = { readable: 0x1, writable: 0x4 } as const;

/** Blocks the thread. Returns false if the time ran out. */
export function waitUntil(fd: number, interest: Interest, timeoutMs: number): boolean {
  return poll(new Uint8Array(Int32Array.of(fd, POLL[interest]).buffer), timeoutMs);
}

/** Keeps handles reachable: one that is garbage-collected silently stops. */
const handles = new Set<unknown>();

/**
 * Calls `onReady` for as long as the descriptor is ready. With `failed`, the descriptor is in error
 * and is watched no more. It must not be a regular file, which would abort the process.
 */
export function watch(fd: number, onReady: (failed: boolean) => void): Watch {
  const callback = (status: unknown): void => {
    // koffi swallows exceptions, and runs no microtasks after a callback. A real turn does both.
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
