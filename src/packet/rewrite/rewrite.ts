// Rewrites a frame's MAC and IP addresses in place, and updates its checksums incrementally.
import { IPV4_CHECKSUM, onesComplementSum } from '../checksum.js';
import { ETHER_TYPE_OFFSET, etherType, isTagType, parseMac, VLAN_TAG } from '../ethernet.js';
import { IPV4_HEADER, IPV6_HEADER, readUint16, writeUint16 } from '../layers.js';
import { arpOperation, holdsArp } from '../views/link.js';
import { applyRules, type IpRule } from './ip-rules.js';
import { findChecksumInIpv4, findChecksumInIpv6, type ChecksumField } from './pseudo-header.js';

export interface RewriteFlags {
  /** A MAC address, or `own` for the NIC's address. */
  readonly srcMac?: string;
  readonly dstMac?: string;
  readonly srcIp?: readonly IpRule[];
  readonly dstIp?: readonly IpRule[];
  readonly mapIp?: readonly IpRule[];
}

/** The changes to make to either the source or the destination of a packet. */
interface AddressRules {
  readonly mac: Uint8Array | undefined;
  readonly rules: readonly IpRule[];
}

const SOURCE_MAC = 6;
const arp = { operation: 6, senderMac: 8, senderIp: 14, targetMac: 18, targetIp: 24 } as const;

export class Rewriter {
  readonly #source: AddressRules;
  readonly #destination: AddressRules;

  /** Makes a rewriter, or returns undefined if the flags ask for no change. */
  static from(flags: RewriteFlags, ownMac: string): Rewriter | undefined {
    const { srcMac, dstMac, srcIp = [], dstIp = [], mapIp = [] } = flags;
    const end = (mac: string | undefined, rules: readonly IpRule[]): AddressRules => ({
      mac: mac === undefined ? undefined : parseMac(mac === 'own' ? ownMac : mac),
      rules: [...rules, ...mapIp],
    });
    const ends = [end(srcMac, srcIp), end(dstMac, dstIp)] as const;
    return ends.some(({ mac, rules }) => mac ?? rules.length > 0)
      ? new Rewriter(...ends)
      : undefined;
  }

  private constructor(source: AddressRules, destination: AddressRules) {
    this.#source = source;
    this.#destination = destination;
  }

  /** Rewrites a frame in place. The frame must have a whole Ethernet header. */
  rewrite(frame: Uint8Array): void {
    if (this.#destination.mac) frame.set(this.#destination.mac);
    if (this.#source.mac) frame.set(this.#source.mac, SOURCE_MAC);
    let at = ETHER_TYPE_OFFSET;
    while (at + VLAN_TAG + 2 <= frame.length && isTagType(readUint16(frame, at))) at += VLAN_TAG;
    const type = readUint16(frame, at);
    if (type === etherType.ipv4) this.#rewriteIpv4(frame, at + 2);
    else if (type === etherType.ipv6) this.#rewriteIpv6(frame, at + 2);
    else if (type === etherType.arp) this.#rewriteArp(frame, at + 2);
  }

  #rewriteArp(frame: Uint8Array, at: number): void {
    if (!holdsArp(frame, at)) return;
    if (this.#source.mac) frame.set(this.#source.mac, at + arp.senderMac);
    // An ARP request leaves the target's MAC address blank, so only a reply's is rewritten.
    if (this.#destination.mac && readUint16(frame, at + arp.operation) === arpOperation.reply)
      frame.set(this.#destination.mac, at + arp.targetMac);
    applyRules(this.#source.rules, frame, at + arp.senderIp, 4);
    applyRules(this.#destination.rules, frame, at + arp.targetIp, 4);
  }

  #rewriteIpv4(frame: Uint8Array, ip: number): void {
    if (ip + IPV4_HEADER > frame.length || frame[ip]! >> 4 !== 4) return;
    const headerLength = (frame[ip]! & 0xf) * 4;
    if (headerLength < IPV4_HEADER || ip + headerLength > frame.length) return;
    const source = rewriteAddress(this.#source, frame, ip + 12, 4);
    const destination = rewriteAddress(this.#destination, frame, ip + 16, 4);
    if (source + destination === 0) return;
    updateChecksum(frame, ip + IPV4_CHECKSUM, source + destination);
    updateTransportChecksum(frame, findChecksumInIpv4(frame, ip), source, destination);
  }

  #rewriteIpv6(frame: Uint8Array, ip: number): void {
    if (ip + IPV6_HEADER > frame.length || frame[ip]! >> 4 !== 6) return;
    const source = rewriteAddress(this.#source, frame, ip + 8, 16);
    const destination = rewriteAddress(this.#destination, frame, ip + 24, 16);
    if (source + destination > 0)
      updateTransportChecksum(frame, findChecksumInIpv6(frame, ip), source, destination);
  }
}

/** Rewrites one IP address. Returns the amount by which its ones' complement sum grew. */
function rewriteAddress(
  { rules }: AddressRules,
  frame: Uint8Array,
  at: number,
  length: number,
): number {
  if (rules.length === 0) return 0;
  const before = onesComplementSum(frame, at, at + length);
  applyRules(rules, frame, at, length);
  return (onesComplementSum(frame, at, at + length) + 0xffff - before) % 0xffff;
}

function updateTransportChecksum(
  frame: Uint8Array,
  checksum: ChecksumField | undefined,
  source: number,
  destination: number,
): void {
  if (checksum === undefined) return;
  const { at, zeroIsNone, coversSource, coversDestination } = checksum;
  if (zeroIsNone && readUint16(frame, at) === 0) return;
  updateChecksum(frame, at, (coversSource ? source : 0) + (coversDestination ? destination : 0));
  if (zeroIsNone && readUint16(frame, at) === 0) writeUint16(frame, at, 0xffff);
}

/**
 * Updates the checksum at `at` incrementally (RFC 1624). A fragment can thus be rewritten without
 * the rest of its packet, and a wrong checksum stays wrong.
 */
function updateChecksum(frame: Uint8Array, at: number, added: number): void {
  if (added === 0) return;
  writeUint16(frame, at, (readUint16(frame, at) + 2 * 0xffff - added) % 0xffff);
}
