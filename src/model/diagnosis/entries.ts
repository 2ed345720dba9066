// Tells whether bytes look like an entry that a driver has written for a queue. The tests are
// strict, since they are also put to memory that may be no ring at all.
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { dqoRxBuffer, dqoTxData, dqoTxType } from '../../protocol/dqo.js';
import { gqiRxSlot, gqiTxPacket, gqiTxType } from '../../protocol/gqi.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { QueueSetup } from '../queues/engine.js';

/** Every known driver's RX buffers start on a cache line. */
const BUFFER_ALIGNMENT = 64;

/** `bytes` holds two entries, since the first alone may be a context, or buffer 0 of a page list. */
export function looksPosted(bytes: Uint8Array, setup: QueueSetup, isDqo: boolean): boolean {
  const { addressing, context, direction } = setup;
  const isBuffer = (address: number): boolean =>
    addressing.kind === 'offset'
      ? address < addressing.list.pages.length * PAGE_SIZE
      : address > 0 && context.space.overlaps(address, 1);
  if (direction === 'rx') {
    const entries = isDqo ? dqoRxBuffer.decodeArray(bytes, 2) : gqiRxSlot.decodeArray(bytes, 2);
    const addresses = entries.map(({ address }) => address);
    const areBuffers = addresses.every((each) => isBuffer(each) && each % BUFFER_ALIGNMENT === 0);
    return areBuffers && addresses[0] !== addresses[1];
  }
  if (isDqo) {
    const [first, second] = dqoTxData.decodeArray(bytes, 2);
    if (first!.type === dqoTxType.tsoContext) return second!.type === dqoTxType.generalContext;
    const { type, length, address } = first!.type === dqoTxType.generalContext ? second! : first!;
    return type === dqoTxType.data && length > 0 && isBuffer(address);
  }
  const { type, descriptorCount, packetLength, segmentLength, segmentAddress } =
    gqiTxPacket.decode(bytes);
  const lengthsAgree =
    descriptorCount === 1 ? segmentLength === packetLength : segmentLength <= packetLength;
  return (
    type <= gqiTxType.tso &&
    descriptorCount > 0 &&
    segmentLength >= ETHERNET_HEADER &&
    lengthsAgree &&
    isBuffer(segmentAddress)
  );
}
