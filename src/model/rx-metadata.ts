import {
  ipChecksumIsRight,
  transportChecksumIsRight,
  transportChecksumOffset,
  UDP_CHECKSUM,
} from '../net/packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../net/packet/layers.js';
import { admin, l3Type, l4Type, ptypeEntry } from '../protocol/admin.js';
import type { WireFrame } from './wire.js';

/** The numbering of packet types is the device's own, so keep drivers from guessing it. */
const ptypeIndex = (l3: number, l4: number): number => 600 + l4 * 7 + l3;

const NOT_IP = ptypeIndex(l3Type.other, l4Type.unknown);

export function ptypeMap(): Uint8Array {
  const map = new Uint8Array(admin.ptypeMapBytes);
  for (const l3 of Object.values(l3Type)) {
    for (const l4 of Object.values(l4Type)) {
      map.set(ptypeEntry.encode({ l3, l4 }), ptypeIndex(l3, l4) * ptypeEntry.size);
    }
  }
  return map;
}

/** What the device has found out about the frame that it is receiving. Filled in place. */
export class RxMetadata {
  readonly layers = new Layers();
  hash = 0;
  ptype = NOT_IP;
  /** The device knows the transport's checksum, and has looked at it. */
  checked = false;
  ipChecksumBad = false;
  transportChecksumBad = false;
  /** UDP over IPv4 may go without. */
  lacksUdpChecksum = false;
  /** Payload bytes of each original segment, if this frame was coalesced. */
  segmentLength = 0;

  inspect({ memory: { bytes }, offset, length }: WireFrame): void {
    const layers = this.layers.parse(bytes, offset, length);
    this.segmentLength = 0;
    this.checked = this.ipChecksumBad = this.transportChecksumBad = this.lacksUdpChecksum = false;
    this.ptype = NOT_IP;
    if (layers.ipVersion !== 0) this.#inspectIp(bytes, offset);
  }

  get verified(): boolean {
    return this.checked && !this.ipChecksumBad && !this.transportChecksumBad;
  }

  #inspectIp(bytes: Uint8Array, offset: number): void {
    const { layers } = this;
    this.checked = transportChecksumOffset(layers) >= 0;
    this.ipChecksumBad = !ipChecksumIsRight(bytes, offset, layers);
    this.transportChecksumBad = this.checked && !transportChecksumIsRight(bytes, offset, layers);
    this.lacksUdpChecksum =
      layers.carries(ipProtocol.udp) && readUint16(bytes, offset + layers.l4 + UDP_CHECKSUM) === 0;
    let l4: number = l4Type.other;
    if (layers.carries(ipProtocol.tcp)) l4 = l4Type.tcp;
    else if (layers.carries(ipProtocol.udp)) l4 = l4Type.udp;
    else if (layers.carries(ipProtocol.sctp)) l4 = l4Type.sctp;
    else if (this.checked) l4 = l4Type.icmp;
    this.ptype = ptypeIndex(layers.ipVersion === 4 ? l3Type.ipv4 : l3Type.ipv6, l4);
  }
}
