import type { Tap } from '../../platform/os/tap.js';
import { memoryOf } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import { bytesOf, type Wire, type WireFactory, type WirePort } from '../wire.js';

/** A TAP's MTU can be raised to 65521, and a frame must never be cut. */
const MAX_FRAME = 65_536 + 18;

/**
 * A wire to the kernel, through a TAP interface that exists while the model does. Linux only. The
 * interface is brought up with `mtu`; giving it an address is up to you. One that was there already
 * is left as it was found.
 */
export async function tapWire(
  name: string,
  { mtu = 1500 }: { mtu?: number | undefined } = {},
): Promise<WireFactory> {
  await (await import('../../platform/os/load.js')).needLinux('A TAP');
  const os = await import('../../platform/os/tap.js');
  return (port) => plug(port, new os.Tap(name, mtu), name);
}

function plug(port: WirePort, tap: Tap, name: string): Wire {
  const frame = { memory: memoryOf(new Uint8Array(MAX_FRAME)), offset: 0, length: 0 };
  const onFrame = (length: number): void => {
    frame.length = length;
    port.deliver(frame);
  };
  tap.listen(frame.memory.bytes, onFrame, () =>
    port.fail(new GvnicError('io', `The TAP ${name} was deleted. Start again to make a new one.`)),
  );
  return {
    carry: (leaving) => tap.write(bytesOf(leaving)) || 'lost',
    dropped: () => ({ inKernel: tap.dropped }),
    close: () => tap.close(),
  };
}
