import {
  fold,
  isAllOnes,
  sumWords,
  transportChecksumOffset,
  transportSumIsRight,
  UDP_CHECKSUM,
} from '../packet/checksum.js';
import { ipProtocol, Layers } from '../packet/layers.js';
import { canMerge } from '../packet/merge.js';
import { admin, l3Type, l4Type, ptypeEntry } from '../protocol/admin.js';
import type { WireFrame } from './wire.js';

/**
 * Numbers a packet type. Each device has its own numbering, so the model's is arbitrary on purpose:
 * a driver must read the packet type map and cannot guess.
 */
const ptypeIndex = (l3: number, l4: number): number => 600 + l4 * 7 + l3;

const NOT_IP = ptypeIndex(l3Type.other, l4Type.unknown);
const TCP_OVER_IPV4 = ptypeIndex(l3Type.ipv4, l4Type.tcp);
const UDP_OVER_IPV4 = ptypeIndex(l3Type.ipv4, l4Type.udp);
const UDP = ipProtocol.udp;

export function ptypeMap(): Uint8Array {
  const map = new Uint8Array(admin.ptypeMapBytes);
  for (const l3 of Object.values(l3Type)) {
    for (const l4 of Object.values(l4Type)) {
      map.set(ptypeEntry.encode({ l3, l4 }), ptypeIndex(l3, l4) * ptypeEntry.size);
    }
  }
  return map;
}

/** The model's parse and checksum results for the frame being received. One object is reused. */
export class RxMetadata {
  readonly layers = new Layers();
  hash = 0;
  ptype = NOT_IP;
  /** Whether the device has checked the transport checksum, as it does in TCP, UDP and ICMP. */
  checked = false;
  ipChecksumBad = false;
  transportChecksumBad = false;
  /** Whether the frame is UDP with a checksum field of 0, which only IPv4 allows. */
  lacksUdpChecksum = false;
  /** The payload length of each original segment, if this frame was coalesced. */
  segmentLength = 0;
  /** The sum from the transport header to the end of the IP packet, or -1 if not computed. */
  transportSum = -1;

  inspect({ memory: { bytes, view }, offset, length }: WireFrame): void {
    if (this.layers.parsePlainIpv4(view, offset, length)) return this.#inspectPlain(view, offset);
    const layers = this.layers.parse(bytes, offset, length);
    this.#clear();
    if (layers.ipVersion === 0) return;
    this.#inspectIp(view, offset);
    if (this.checked) this.transportChecksumBad = !this.#transportIsRight(view, offset);
  }

  /**
   * Inspects a TSO frame, which has no transport checksum to verify yet. Returns whether RSC would
   * have merged its segments.
   */
  inspectTso(frame: WireFrame, mss: number): boolean {
    const { memory, offset, length } = frame;
    const layers = this.layers.parse(memory.bytes, offset, length);
    this.#clear();
    if (layers.ipEnd !== length || layers.ipv6Extension || !canMerge(frame, layers)) return false;
    this.#inspectIp(memory.view, offset);
    this.segmentLength = mss;
    return this.verified && layers.complete;
  }

  get verified(): boolean {
    return this.checked && !this.ipChecksumBad && !this.transportChecksumBad;
  }

  #clear(): void {
    this.checked = this.ipChecksumBad = this.transportChecksumBad = this.lacksUdpChecksum = false;
    this.segmentLength = 0;
    this.transportSum = -1;
    this.ptype = NOT_IP;
  }

  /**
   * A fast path for plain IPv4 that reads the IP header once. It must give the same results as
   * `#inspectIp` and `#transportIsRight`.
   */
  #inspectPlain(view: DataView, offset: number): void {
    const { l3, l4, ipEnd, protocol } = this.layers;
    const ip = offset + l3;
    const addresses = fold(view.getInt32(ip + 12)) + fold(view.getInt32(ip + 16));
    const rest = fold(view.getInt32(ip)) + fold(view.getInt32(ip + 4));
    const isUdp = protocol === UDP;
    const lacksChecksum = isUdp && view.getUint16(offset + l4 + UDP_CHECKSUM) === 0;
    const sum = lacksChecksum ? -1 : sumWords(view, offset + l4, offset + ipEnd);
    this.ipChecksumBad = !isAllOnes(addresses + rest + fold(view.getInt32(ip + 8)));
    this.transportChecksumBad = sum >= 0 && !isAllOnes(addresses + protocol + ipEnd - l4 + sum);
    this.lacksUdpChecksum = lacksChecksum;
    this.transportSum = sum;
    this.checked = true;
    this.segmentLength = 0;
    this.ptype = isUdp ? UDP_OVER_IPV4 : TCP_OVER_IPV4;
  }

  #inspectIp(view: DataView, offset: number): void {
    const { layers } = this;
    const v4 = layers.ipVersion === 4;
    const ip = offset + layers.l3;
    this.checked = transportChecksumOffset(layers) >= 0;
    this.ipChecksumBad = v4 && sumWords(view, ip, ip + (view.getUint8(ip) & 0xf) * 4) !== 0xffff;
    let l4: number = l4Type.other;
    if (layers.carries(ipProtocol.tcp)) l4 = l4Type.tcp;
    else if (layers.carries(ipProtocol.udp)) l4 = l4Type.udp;
    else if (layers.carries(ipProtocol.sctp)) l4 = l4Type.sctp;
    else if (this.checked) l4 = l4Type.icmp;
    this.ptype = ptypeIndex(v4 ? l3Type.ipv4 : l3Type.ipv6, l4);
  }

  #transportIsRight(view: DataView, offset: number): boolean {
    const { layers } = this;
    const { l4, ipEnd, protocol } = layers;
    this.lacksUdpChecksum =
      protocol === ipProtocol.udp && view.getUint16(offset + l4 + UDP_CHECKSUM) === 0;
    if (this.lacksUdpChecksum && layers.ipVersion === 4) return true;
    if (!layers.complete) return false;
    this.transportSum = sumWords(view, offset + l4, offset + ipEnd);
    const from = offset + layers.addresses;
    const addresses = sumWords(view, from, from + 2 * layers.addressLength);
    return transportSumIsRight(layers, this.transportSum, addresses, ipEnd);
  }
}
