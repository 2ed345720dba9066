import {
  fold,
  ipChecksumIsRight,
  isAllOnes,
  omitsUdpChecksum,
  sum,
  sumAddresses,
  transportChecksumOffset,
  transportSumIsRight,
} from '../../../packet/checksum.js';
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { ipProtocol, Layers } from '../../../packet/layers.js';
import { gqiRxDescriptor } from '../../../protocol/gqi.js';
import { detail, wordOf, type RxBatch, type RxDecoder } from '../rx-batch.js';
import { layersOf, recheck } from '../rx-checksum.js';

const { ipv4, ipv6, tcp, udp, ipFragment } = gqiRxDescriptor.fields;

const common = new Layers();

/**
 * A short cut for most traffic, with no padding. A good IPv4 header sums to nothing, so the device's
 * sum is the transport's. If this says no, the long way decides.
 */
function addsUp(batch: RxBatch, index: number, whole: number): boolean {
  const { view } = batch.memoryOf(index);
  const start = batch.offsets[index]!;
  const length = batch.lengths[index]!;
  if (!common.parseCommon(view, start, length) || common.ipEnd !== length) return false;
  const ip = start + common.l3;
  const addresses = fold(view.getInt32(ip + 12)) + fold(view.getInt32(ip + 16));
  const rest = fold(view.getInt32(ip)) + fold(view.getInt32(ip + 4)) + fold(view.getInt32(ip + 8));
  return (
    isAllOnes(addresses + rest) &&
    isAllOnes(whole + addresses + common.protocol + length - common.l4)
  );
}

/** The type word has the descriptor's flags, and the status word the sum of the packet. */
export const gqiDecoder: RxDecoder = {
  l3(batch, index) {
    const flags = wordOf(batch, index, detail.type);
    return flags & ipv4.mask ? 'ipv4' : flags & ipv6.mask ? 'ipv6' : 'other';
  },

  l4(batch, index) {
    const flags = wordOf(batch, index, detail.type);
    if (flags & ipFragment.mask || (flags & (ipv4.mask | ipv6.mask)) === 0) return 'other';
    if (flags & (tcp.mask | udp.mask)) return flags & tcp.mask ? 'tcp' : 'udp';
    // GQI has no flag for these, and programs should not have to know.
    const layers = layersOf(batch, index);
    if (
      transportChecksumOffset(layers) >= 0 &&
      !layers.carries(ipProtocol.tcp) &&
      !layers.carries(ipProtocol.udp)
    )
      return 'icmp';
    return layers.carries(ipProtocol.sctp) ? 'sctp' : 'other';
  },

  /** The device summed all after the Ethernet header, so only the headers need summing here. */
  checksum(batch, index) {
    const whole = wordOf(batch, index, detail.status);
    if (whole === 0) return 'unknown';
    if (addsUp(batch, index, whole)) return 'good';
    const layers = layersOf(batch, index);
    if (transportChecksumOffset(layers) < 0) return 'unknown';
    const { bytes } = batch.memoryOf(index);
    const start = batch.offsets[index]!;
    const { l4, ipEnd, ipv6Extension, complete } = layers;
    if (!complete || !ipChecksumIsRight(bytes, start, layers)) return 'bad';
    if (ipv6Extension) return 'unknown';
    if (omitsUdpChecksum(bytes, start, layers)) return 'good';
    const padding = sum(bytes, start + ipEnd, start + batch.lengths[index]!);
    // Padding that starts on an odd byte was summed with its bytes swapped, which multiplying does.
    const outside =
      sum(bytes, start + ETHERNET_HEADER, start + l4) + padding * (ipEnd % 2 === 0 ? 1 : 256);
    // Adding the complement subtracts, in ones' complement arithmetic.
    const transportSum = whole + 0xffff - (outside % 0xffff);
    const isRight = transportSumIsRight(
      layers,
      transportSum,
      sumAddresses(bytes, start, layers),
      ipEnd,
    );
    return isRight ? 'good' : recheck(batch, index);
  },

  timestamp: () => undefined,
};
