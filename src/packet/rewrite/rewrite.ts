// Changes a frame's addresses in place, and moves its checksums by as much.
import { IPV4_CHECKSUM, sum } from '../checksum.js';
import { ETHER_TYPE_OFFSET, etherType, isTagType, parseMac, VLAN_TAG } from '../ethernet.js';
import { IPV4_HEADER, IPV6_HEADER, readUint16, writeUint16 } from '../layers.js';
import { arpOperation, holdsArp } from '../views/link.js';
import { applyRules, type IpRule } from './ip-rules.js';
import { checksumOverIpv4, checksumOverIpv6, type CoveringChecksum } from './pseudo-header.js';

export interface RewriteFlags {
  /** An address, or `own`. */
  readonly srcMac?: string;
  readonly dstMac?: string;
  readonly srcIp?: readonly IpRule[];
  readonly dstIp?: readonly IpRule[];
  readonly mapIp?: readonly IpRule[];
}

/** What changes at one end of a packet. */
interface End {
  readonly mac: Uint8Array | undefined;
  readonly rules: readonly IpRule[];
}

const SOURCE_MAC = 6;
const arp = { operation: 6, senderMac: 8, senderIp: 14, targetMac: 18, targetIp: 24 } as const;

export class Rewriter {
  readonly #source: End;
  readonly #destination: End;

  /** Nothing, if the flags ask for no change. */
  static from(flags: RewriteFlags, ownMac: string): Rewriter | undefined {
    const { srcMac, dstMac, srcIp = [], dstIp = [], mapIp = [] } = flags;
    const end = (mac: string | undefined, rules: readonly IpRule[]): End => ({
      mac: mac === undefined ? undefined : parseMac(mac === 'own' ? ownMac : mac),
      rules: [...rules, ...mapIp],
    });
    const ends = [end(srcMac, srcIp), end(dstMac, dstIp)] as const;
    return ends.some(({ mac, rules }) => mac ?? rules.length > 0)
      ? new Rewriter(...ends)
      : undefined;
  }

  private constructor(source: End, destination: End) {
    this.#source = source;
    this.#destination = destination;
  }

  /** For a frame with a whole Ethernet header. */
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
    // A request does not know its target's address.
    if (this.#destination.mac && readUint16(frame, at + arp.operation) === arpOperation.reply)
      frame.set(this.#destination.mac, at + arp.targetMac);
    applyRules(this.#source.rules, frame, at + arp.senderIp, 4);
    applyRules(this.#destination.rules, frame, at + arp.targetIp, 4);
  }

  #rewriteIpv4(frame: Uint8Array, ip: number): void {
    if (ip + IPV4_HEADER > frame.length || frame[ip]! >> 4 !== 4) return;
    const headerLength = (frame[ip]! & 0xf) * 4;
    if (headerLength < IPV4_HEADER || ip + headerLength > frame.length) return;
    const source = change(this.#source, frame, ip + 12, 4);
    const destination = change(this.#destination, frame, ip + 16, 4);
    if (source + destination === 0) return;
    move(frame, ip + IPV4_CHECKSUM, source + destination);
    mend(frame, checksumOverIpv4(frame, ip), source, destination);
  }

  #rewriteIpv6(frame: Uint8Array, ip: number): void {
    if (ip + IPV6_HEADER > frame.length || frame[ip]! >> 4 !== 6) return;
    const source = change(this.#source, frame, ip + 8, 16);
    const destination = change(this.#destination, frame, ip + 24, 16);
    if (source + destination > 0) mend(frame, checksumOverIpv6(frame, ip), source, destination);
  }
}

/** Rewrites one IP address. Returns what that added to its ones' complement sum. */
function change({ rules }: End, frame: Uint8Array, at: number, length: number): number {
  if (rules.length === 0) return 0;
  const before = sum(frame, at, at + length);
  applyRules(rules, frame, at, length);
  return (sum(frame, at, at + length) + 0xffff - before) % 0xffff;
}

function mend(
  frame: Uint8Array,
  checksum: CoveringChecksum | undefined,
  source: number,
  destination: number,
): void {
  if (checksum === undefined) return;
  const { at, zeroIsNone, coversSource, coversDestination } = checksum;
  if (zeroIsNone && readUint16(frame, at) === 0) return;
  move(frame, at, (coversSource ? source : 0) + (coversDestination ? destination : 0));
  if (zeroIsNone && readUint16(frame, at) === 0) writeUint16(frame, at, 0xffff);
}

/** An incremental update (RFC 1624), so a fragment needs no others, and a wrong sum stays wrong. */
function move(frame: Uint8Array, at: number, added: number): void {
  if (added === 0) return;
  writeUint16(frame, at, (readUint16(frame, at) + 2 * 0xffff - added) % 0xffff);
}
