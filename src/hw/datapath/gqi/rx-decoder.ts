import {
  fold,
  ipChecksumIsRight,
  isAllOnes,
  omitsUdpChecksum,
  onesComplementSum,
  sumAddresses,
  transportChecksumOffset,
  transportSumIsRight,
} from '../../../packet/checksum.js';
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { ipProtocol, Layers } from '../../../packet/layers.js';
import { gqiRxDescriptor } from '../../../protocol/gqi.js';
import type { RxBatch, RxDecoder } from '../rx-batch.js';
import { parseReceivedPacket, recheckChecksums } from '../rx-checksum.js';

const { ipv4, ipv6, tcp, udp, ipFragment } = gqiRxDescriptor.fields;

const plain = new Layers();

/**
 * A fast path that verifies unpadded TCP or UDP in plain IPv4. A valid IPv4 header sums to zero in
 * ones' complement, so the device's sum equals the transport's. A result of false is not final: the
 * general path then decides.
 */
function isGoodPlainIpv4(batch: RxBatch, index: number, deviceSum: number): boolean {
  const { view } = batch.memoryOf(index);
  const start = batch.offsets[index]!;
  const length = batch.lengths[index]!;
  if (!plain.parsePlainIpv4(view, start, length) || plain.ipEnd !== length) return false;
  const ip = start + plain.l3;
  const addresses = fold(view.getInt32(ip + 12)) + fold(view.getInt32(ip + 16));
  const rest = fold(view.getInt32(ip)) + fold(view.getInt32(ip + 4)) + fold(view.getInt32(ip + 8));
  return (
    isAllOnes(addresses + rest) &&
    isAllOnes(deviceSum + addresses + plain.protocol + length - plain.l4)
  );
}

/**
 * Decodes GQI's RX metadata. A packet's type word holds the descriptor's flags, and its
 * status word holds the device's sum of the packet.
 */
export const gqiDecoder: RxDecoder = {
  hash(batch, index) {
    const flags = batch.typeWord(index);
    const isHashed = (flags & (ipv4.mask | ipv6.mask)) !== 0 && (flags & ipFragment.mask) === 0;
    return isHashed ? batch.hashWord(index) >>> 0 : 0;
  },

  l3(batch, index) {
    const flags = batch.typeWord(index);
    return flags & ipv4.mask ? 'ipv4' : flags & ipv6.mask ? 'ipv6' : 'other';
  },

  l4(batch, index) {
    const flags = batch.typeWord(index);
    if (flags & ipFragment.mask || (flags & (ipv4.mask | ipv6.mask)) === 0) return 'other';
    if (flags & (tcp.mask | udp.mask)) return flags & tcp.mask ? 'tcp' : 'udp';
    // GQI has no flag for ICMP or SCTP. Parse the packet, so that GQI reports them as DQO does.
    const layers = parseReceivedPacket(batch, index);
    if (
      transportChecksumOffset(layers) >= 0 &&
      !layers.carries(ipProtocol.tcp) &&
      !layers.carries(ipProtocol.udp)
    )
      return 'icmp';
    return layers.carries(ipProtocol.sctp) ? 'sctp' : 'other';
  },

  /**
   * Verifies the checksum from the device's sum of all bytes after the Ethernet header. Only the
   * headers and padding are summed here, to be subtracted.
   */
  checksum(batch, index) {
    const deviceSum = batch.statusWord(index);
    if (deviceSum === 0) return 'unknown';
    if (isGoodPlainIpv4(batch, index, deviceSum)) return 'good';
    const layers = parseReceivedPacket(batch, index);
    if (transportChecksumOffset(layers) < 0) return 'unknown';
    const { bytes } = batch.memoryOf(index);
    const start = batch.offsets[index]!;
    const { l4, ipEnd, ipv6Extension, complete } = layers;
    if (!complete || !ipChecksumIsRight(bytes, start, layers)) return 'bad';
    if (ipv6Extension) return 'unknown';
    if (omitsUdpChecksum(bytes, start, layers)) return 'good';
    const padding = onesComplementSum(bytes, start + ipEnd, start + batch.lengths[index]!);
    // Padding at an odd offset was summed with its bytes swapped. Multiplying by 256 swaps them.
    const outsideTransport =
      onesComplementSum(bytes, start + ETHERNET_HEADER, start + l4) +
      padding * (ipEnd % 2 === 0 ? 1 : 256);
    // Adding the complement subtracts, in ones' complement arithmetic.
    const transportSum = deviceSum + 0xffff - (outsideTransport % 0xffff);
    const isRight = transportSumIsRight(
      layers,
      transportSum,
      sumAddresses(bytes, start, layers),
      ipEnd,
    );
    return isRight ? 'good' : recheckChecksums(batch, index);
  },

  timestamp: () => undefined,
};
