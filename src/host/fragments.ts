// Reads and makes IP fragments. reassembly.ts puts the fragments that arrive back together.
import { IPV4_CHECKSUM, onesComplementSum } from '../packet/checksum.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import { extensionType, fragmentHeaderOf } from '../packet/ip-extensions.js';
import {
  IPV4_HEADER,
  IPV6_HEADER,
  IPV6_NEXT_HEADER,
  readUint16,
  writeUint16,
  type Layers,
} from '../packet/layers.js';
import { readUint32, writeUint32 } from './address.js';

const IP = ETHERNET_HEADER;
const FRAGMENT_HEADER = 8;
const IPV4_MORE_FRAGMENTS = 0x2000;

export interface Fragment {
  readonly id: number;
  /** The number of bytes in earlier fragments. */
  readonly offset: number;
  readonly isLast: boolean;
  /** The protocol of the reassembled data. In IPv6, only the first fragment's counts. */
  readonly protocol: number;
  readonly data: Uint8Array;
}

/** Reads the untagged fragment that `layers` describes. Returns undefined if its header is cut. */
export function readFragment(
  frame: Uint8Array,
  { ipVersion, protocol, ipEnd }: Layers,
): Fragment | undefined {
  if (ipVersion === 4) {
    const field = readUint16(frame, IP + 6);
    const data = frame.subarray(IP + (frame[IP]! & 0xf) * 4, ipEnd);
    const isLast = (field & IPV4_MORE_FRAGMENTS) === 0;
    return { id: readUint16(frame, IP + 4), offset: (field & 0x1fff) * 8, isLast, protocol, data };
  }
  const at = fragmentHeaderOf(frame, frame[IP + IPV6_NEXT_HEADER]!, IP + IPV6_HEADER, ipEnd);
  if (at === undefined) return undefined;
  const field = readUint16(frame, at + 2);
  const data = frame.subarray(at + FRAGMENT_HEADER, ipEnd);
  return {
    id: readUint32(frame, at + 4),
    offset: field & ~7,
    isLast: (field & 1) === 0,
    protocol,
    data,
  };
}

/** Cuts a frame from frames.ts into fragments that fit `mtu`. IPv4 uses the low 16 bits of `id`. */
export function fragmentsOf(frame: Uint8Array, mtu: number, id: number): Uint8Array[] {
  const isIpv4 = frame[IP]! >> 4 === 4;
  const headers = IP + (isIpv4 ? IPV4_HEADER : IPV6_HEADER);
  const dataAt = headers + (isIpv4 ? 0 : FRAGMENT_HEADER);
  const step = (IP + mtu - dataAt) & ~7;
  const fragments: Uint8Array[] = [];
  for (let offset = 0; headers + offset < frame.length; offset += step) {
    const data = frame.subarray(headers + offset, headers + offset + step);
    const hasMore = headers + offset + step < frame.length;
    const fragment = new Uint8Array(dataAt + data.length);
    fragment.set(frame.subarray(0, headers));
    fragment.set(data, dataAt);
    if (isIpv4) {
      writeUint16(fragment, IP + 2, fragment.length - IP);
      writeUint16(fragment, IP + 4, id & 0xffff);
      writeUint16(fragment, IP + 6, offset / 8 + (hasMore ? IPV4_MORE_FRAGMENTS : 0));
      writeUint16(fragment, IP + IPV4_CHECKSUM, 0);
      writeUint16(fragment, IP + IPV4_CHECKSUM, ~onesComplementSum(fragment, IP, headers));
    } else {
      writeUint16(fragment, IP + 4, fragment.length - headers);
      fragment[IP + IPV6_NEXT_HEADER] = extensionType.fragment;
      fragment[headers] = frame[IP + IPV6_NEXT_HEADER]!;
      writeUint16(fragment, headers + 2, offset + Number(hasMore));
      writeUint32(fragment, headers + 4, id);
    }
    fragments.push(fragment);
  }
  return fragments;
}
