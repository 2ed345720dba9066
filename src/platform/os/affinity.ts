import { access } from 'node:fs/promises';
import { GvnicError } from '../../util/errors.js';
import { errnoOf, setAffinity } from './libc.js';

const CALLING_THREAD = 0;

export async function pinThread(core: number): Promise<void> {
  // libuv starts its thread pool at the first use, and the pool would inherit this thread's CPU.
  await access('/').catch(() => {});
  const mask = new Uint8Array(8 * (Math.floor(core / 64) + 1));
  mask[core >> 3] = 1 << (core & 7);
  try {
    setAffinity(CALLING_THREAD, mask.length, mask);
  } catch (error) {
    if (errnoOf(error) !== 'EINVAL') throw error;
    throw new GvnicError(
      'invalid-option',
      `CPU ${core} is offline, or outside this process's cpuset. Pick another.`,
    );
  }
}
