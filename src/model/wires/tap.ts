import type { Tap } from '../../platform/os/tap.js';
import { checkChoice } from '../../util/checks.js';
import { copyBytes } from '../../util/copy.js';
import { GvnicError } from '../../util/errors.js';
import { Layers } from '../../packet/layers.js';
import { VnetBuffer } from '../../packet/vnet.js';
import { frameBytes, type Wire, type WireFactory, type WireFrame, type WirePort } from '../wire.js';

/**
 * A wire to the kernel, through a TAP interface that exists as long as the model does. Linux only.
 * A new interface is brought up with `mtu`, and you give it an address. An existing interface is
 * left as it was found. With `offloads`, the default, TCP crosses the TAP unsegmented in both
 * directions.
 */
export async function tapWire(
  name: string,
  {
    mtu = 1500,
    offloads = true,
  }: { mtu?: number | undefined; offloads?: boolean | undefined } = {},
): Promise<WireFactory> {
  checkChoice('offloads', offloads, [true, false]);
  await (await import('../../platform/os/load.js')).needLinux('A TAP');
  const os = await import('../../platform/os/tap.js');
  return (port) => connectTap(port, new os.Tap(name, mtu, offloads), name);
}

function connectTap(port: WirePort, tap: Tap, name: string): Wire {
  const incoming = new VnetBuffer(tap.headerLength);
  const onFrame = (length: number): number => {
    const mss = incoming.decode(length);
    if (mss > 0) port.deliverTso(incoming.frame, mss);
    else port.deliver(incoming.frame);
    return mss > 0 ? Math.ceil(length / mss) : 1;
  };
  tap.listen(incoming.bytes, onFrame, () =>
    port.fail(new GvnicError('io', `The TAP ${name} was deleted. Start again to make a new one.`)),
  );

  const outgoing = new VnetBuffer(tap.headerLength);
  const layers = new Layers();
  const carry = ({ memory, offset, length }: WireFrame): true | 'lost' => {
    const { frame } = outgoing;
    copyBytes(frame.memory, frame.offset, memory, offset, (frame.length = length));
    return tap.write(outgoing.bytes, outgoing.encode()) || 'lost';
  };
  const carryTso = (frame: WireFrame, mss: number): true | 'lost' => {
    outgoing.encodeTso(frame, layers.parse(frame.memory.bytes, frame.offset, frame.length), mss);
    return tap.write(outgoing.bytes, tap.headerLength, frameBytes(frame)) || 'lost';
  };
  return {
    carry,
    ...(tap.headerLength > 0 && { carryTso }),
    dropped: () => ({ inKernel: tap.dropped }),
    close: () => tap.close(),
  };
}
