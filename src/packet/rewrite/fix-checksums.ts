import {
  fillIpChecksum,
  fillTransportChecksum,
  ipChecksumIsRight,
  transportChecksumOffset,
} from '../checksum.js';
import { parseCapturedFrame } from '../headers.js';
import { ipProtocol, readUint16, UDP_HEADER } from '../layers.js';
import { checksumIsRightAtDestination, sumFinalAddresses } from '../views/end-to-end.js';

/**
 * Corrects a frame's IPv4 header checksum, and the TCP, UDP or ICMP checksum of a whole packet. A
 * checksum that is right, or that UDP over IPv4 omits, stays as it is.
 */
export function fixChecksums(frame: Uint8Array): void {
  const layers = parseCapturedFrame(frame).enterFirstFragment(frame);
  if (!ipChecksumIsRight(frame, 0, layers)) fillIpChecksum(frame, layers);
  if (transportChecksumOffset(layers) < 0) return;
  if (layers.carries(ipProtocol.udp)) {
    // UDP's checksum ends at UDP's own length, and options may follow it (RFC 9868).
    const length = readUint16(frame, layers.l4 + 4);
    if (length >= UDP_HEADER) layers.ipEnd = Math.min(layers.ipEnd, layers.l4 + length);
  }
  const addresses = sumFinalAddresses(frame, layers);
  if (addresses !== undefined && !checksumIsRightAtDestination(frame, layers))
    fillTransportChecksum(frame, 0, layers, addresses);
}
