import { memoryOf } from '../util/bytes.js';
import type { Tap } from '../platform/os/tap.js';
import { bytesOf, type Wire, type WireFactory, type WirePort } from './wire.js';

/** A TAP's MTU can be raised to 65521, and a frame must never be cut. */
const MAX_FRAME = 65_536 + 18;

/**
 * A wire to the kernel, through a TAP interface that exists while the model does. Linux only. The
 * interface is brought up with `mtu`; giving it an address is up to you.
 */
export async function tapWire(
  name: string,
  { mtu = 1500 }: { mtu?: number } = {},
): Promise<WireFactory> {
  await (await import('../platform/os/load.js')).needLinux('A TAP');
  const os = await import('../platform/os/tap.js');
  return (port) => plugTap(port, new os.Tap(name, mtu));
}

export function plugTap(port: WirePort, tap: Tap): Wire {
  const frame = { memory: memoryOf(new Uint8Array(MAX_FRAME)), offset: 0, length: 0 };
  tap.listen(frame.memory.bytes, (length) => {
    frame.length = length;
    port.deliver(frame);
  });
  return {
    carry(leaving) {
      tap.write(bytesOf(leaving));
      return true;
    },
    close: () => tap.close(),
  };
}
