// Thin wrappers of Linux: system calls, mappings, sockets, TAP, VFIO and sysfs. Start at libc.ts,
// which binds the C library through koffi. koffi is optional, so callers pass the check in this
// file before they import anything that needs it.
import { GvnicError, toError } from '../../util/errors.js';

/** Call before importing the rest of this folder. Throws without 64-bit Linux or without koffi. */
export async function needLinux(purpose: string): Promise<void> {
  const { platform, arch } = process;
  if (platform !== 'linux' || (arch !== 'x64' && arch !== 'arm64')) {
    throw new GvnicError(
      'unsupported',
      `${purpose} needs Linux on x64 or arm64, and this is ${platform} on ${arch}. The software gVNIC works everywhere.`,
    );
  }
  await import('./libc.js').catch((error: unknown) => {
    const message = `${purpose} needs koffi, which did not load. Install again with optional dependencies. (${toError(error).message})`;
    throw new GvnicError('unsupported', message, { cause: error });
  });
}

/**
 * Like `needLinux`, for a feature that waits for a file descriptor. watch.ts does that by a means
 * that only Node's event loop has: under Bun no event ever comes, and Deno refuses the descriptor.
 */
export async function needNodeOnLinux(purpose: string): Promise<void> {
  const { bun, deno } = process.versions;
  if (bun !== undefined || deno !== undefined) {
    throw new GvnicError(
      'unsupported',
      `${purpose} needs Node's event loop, and this is ${bun ? 'Bun' : 'Deno'}. Run the program with Node.`,
    );
  }
  await needLinux(purpose);
}
