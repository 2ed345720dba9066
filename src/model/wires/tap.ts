import type { Tap } from '../../platform/os/tap.js';
import { checkChoice } from '../../util/checks.js';
import { copyBytes } from '../../util/copy.js';
import { GvnicError } from '../../util/errors.js';
import { Layers } from '../../packet/layers.js';
import { VnetBuffer } from '../../packet/vnet.js';
import { frameBytes, type Wire, type WireFactory, type WireFrame, type WirePort } from '../wire.js';

/**
 * Resolves with a wire to the Linux kernel, through the TAP interface `name`. A new interface is
 * brought up with no address, and exists as long as the model does. An existing interface gets its
 * settings back when the model closes.
 *
 * - `mtu` is the interface's MTU, from 68 to 65,521 bytes. Default: 1500.
 * - `offloads` lets TCP cross the TAP unsegmented, in both directions. Default: true.
 *
 * Rejects with `unsupported` on any system but Linux. The TAP is opened when the model is created,
 * which throws `io` if that fails, and `invalid-option` unless `name` is 1 to 15 letters, digits,
 * dots, dashes or underscores.
 *
 * @param name The interface's name.
 * @param options The TAP's `mtu` and `offloads`.
 */
export async function tapWire(
  name: string,
  {
    mtu = 1500,
    offloads = true,
  }: { mtu?: number | undefined; offloads?: boolean | undefined } = {},
): Promise<WireFactory> {
  checkChoice('offloads', offloads, [true, false]);
  await (await import('../../platform/os/load.js')).needNodeOnLinux('A TAP');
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
