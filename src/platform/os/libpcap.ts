// Loads libpcap. Unlike the rest of this folder, this file works on macOS too. It imports nothing
// from Node or koffi until it is called, so that `gvnic/packet` still loads in a browser.
import type * as Koffi from 'koffi';
import { GvnicError, toError } from '../../util/errors.js';

// Debian keeps the old soname 0.8. macOS has its copy in the dyld shared cache, under /usr/lib.
const LINUX_NAMES = ['libpcap.so.0.8', 'libpcap.so.1', 'libpcap.so'];
const MACOS_NAMES = ['/usr/lib/libpcap.A.dylib', 'libpcap.dylib'];

let library: Koffi.LibraryHandle | undefined;

/** Loads koffi synchronously. If it cannot, throws an `unsupported` error that names `purpose`. */
export function loadKoffi(purpose: string): typeof Koffi {
  if (typeof globalThis.process?.getBuiltinModule !== 'function') {
    throw new GvnicError('unsupported', `${purpose} needs libpcap, and Node 20.16 or later.`);
  }
  try {
    const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);
    return require('koffi') as typeof Koffi;
  } catch (error) {
    const [reason] = toError(error).message.split('\n');
    const message = `${purpose} needs koffi, which did not load. Install again with optional dependencies. (${reason})`;
    throw new GvnicError('unsupported', message, { cause: error });
  }
}

/** Loads libpcap once, or throws `unsupported`, naming `purpose` and the package to install. */
export function loadLibpcap(purpose: string): Koffi.LibraryHandle {
  if (library) return library;
  const koffi = loadKoffi(purpose);
  let cause: unknown;
  for (const name of process.platform === 'darwin' ? MACOS_NAMES : LINUX_NAMES) {
    try {
      return (library = koffi.load(name));
    } catch (error) {
      cause ??= error;
    }
  }
  const message = `${purpose} needs libpcap, which did not load. Install the package libpcap0.8 on Debian or Ubuntu, or libpcap elsewhere.`;
  throw new GvnicError('unsupported', message, { cause });
}
