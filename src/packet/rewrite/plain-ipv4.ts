// A fast path of apply.ts for most traffic: TCP or UDP in IPv4, with no VLAN tag or IP option, and
// not a fragment. Every field then has a fixed offset, and is read and written as one word.
import { viewOf } from '../../util/bytes.js';
import * as checksums from '../checksum.js';
import { ETHERNET_HEADER, MAC_LENGTH, writeGroupMac } from '../ethernet.js';
import { ipProtocol, IPV4_HEADER, PLAIN_IPV4, TCP_HEADER, UDP_HEADER } from '../layers.js';
import { DECREMENT, KEEP, type EndpointPlan, type RewritePlan } from './plan.js';

// V8 folds this module's own constants into the code, but loads and checks an import at each use.
const { fold, updatedChecksum } = checksums;
const PLAIN = PLAIN_IPV4;
const SOURCE_MAC = MAC_LENGTH;
const IP = ETHERNET_HEADER;
const TTL = IP + 8;
const SOURCE = IP + 12;
const TRANSPORT = IP + IPV4_HEADER;
const LEAST_UDP = IPV4_HEADER + UDP_HEADER;
const LEAST_TCP = IPV4_HEADER + TCP_HEADER;
const HEADER_SUM = IP + checksums.IPV4_CHECKSUM;
const UDP_SUM = TRANSPORT + checksums.UDP_CHECKSUM;
const TCP_SUM = TRANSPORT + checksums.TCP_CHECKSUM;
const KEEP_TTL = KEEP;
const DECREMENT_TTL = DECREMENT;
const { tcp: TCP, udp: UDP } = ipProtocol;

/** The bits of `EndpointWords.changed`. */
const MAC = 1;
const ADDRESS = 2;
const PORT = 4;

/** The changes to one end of a packet, as words. */
class EndpointWords {
  readonly changed: number;
  readonly macHigh: number;
  readonly macLow: number;
  readonly ip: number;
  readonly port: number;

  constructor({ rules: [rule], port }: EndpointPlan, mac: Uint8Array | undefined) {
    this.changed = (mac ? MAC : 0) | (rule ? ADDRESS : 0) | (port === KEEP ? 0 : PORT);
    this.macHigh = mac ? viewOf(mac).getInt32(0) : 0;
    this.macLow = mac ? viewOf(mac).getUint16(4) : 0;
    this.ip = rule ? viewOf(rule.to.address).getInt32(0) : 0;
    this.port = port;
  }
}

export class PlainIpv4Rewrite {
  readonly #from: EndpointWords;
  readonly #to: EndpointWords;
  readonly #ttl: number;

  /** Takes a plan from `planOf`, whose rules are single addresses. Returns undefined for IPv6. */
  static of(plan: RewritePlan): PlainIpv4Rewrite | undefined {
    return plan.version === 6 ? undefined : new PlainIpv4Rewrite(plan);
  }

  private constructor({ from, to, ttl }: RewritePlan) {
    const groupMac = new Uint8Array(MAC_LENGTH);
    const isToGroup = to.rules.some((rule) => writeGroupMac(groupMac, 0, rule.to.address, 0, 4));
    this.#from = new EndpointWords(from, from.mac);
    this.#to = new EndpointWords(to, to.mac ?? (isToGroup ? groupMac : undefined));
    this.#ttl = ttl;
  }

  /** Rewrites the frame at `start`. Returns false, with nothing changed, if it is not plain. */
  apply(view: DataView, start: number, length: number): boolean {
    if (length < IP + LEAST_UDP) return false;
    const ttlAndProtocol = view.getUint16(start + TTL);
    const isUdp = (ttlAndProtocol & 0xff) === UDP;
    const least = isUdp ? LEAST_UDP : LEAST_TCP;
    const isPlain =
      view.getInt32(start + IP - 2) >> 8 === PLAIN &&
      (view.getUint16(start + IP + 6) & 0x3fff) === 0 &&
      (isUdp || (ttlAndProtocol & 0xff) === TCP) &&
      view.getUint16(start + IP + 2) >= least &&
      length >= IP + least;
    const oldTtl = ttlAndProtocol >> 8;
    const newTtl = this.#ttl;
    if (!isPlain || (newTtl === DECREMENT_TTL && oldTtl <= 1)) return false;

    const from = this.#from;
    const to = this.#to;
    let inAddresses = 0;
    let inPorts = 0;
    let inTtl = 0;
    if (to.changed & MAC) setMac(view, start, to);
    if (from.changed & MAC) setMac(view, start + SOURCE_MAC, from);
    if (from.changed & ADDRESS) inAddresses += setAddress(view, start + SOURCE, from.ip);
    if (to.changed & ADDRESS) inAddresses += setAddress(view, start + SOURCE + 4, to.ip);
    if (from.changed & PORT) inPorts += setPort(view, start + TRANSPORT, from.port);
    if (to.changed & PORT) inPorts += setPort(view, start + TRANSPORT + 2, to.port);
    if (newTtl !== KEEP_TTL) {
      const ttl = newTtl === DECREMENT_TTL ? oldTtl - 1 : newTtl;
      view.setUint8(start + TTL, ttl);
      inTtl = (ttl - oldTtl) << 8;
    }
    const header = start + HEADER_SUM;
    const transport = start + (isUdp ? UDP_SUM : TCP_SUM);
    view.setUint16(header, updatedChecksum(view.getUint16(header), inAddresses + inTtl, false));
    view.setUint16(
      transport,
      updatedChecksum(view.getUint16(transport), inAddresses + inPorts, isUdp),
    );
    return true;
  }
}

function setMac(view: DataView, at: number, { macHigh, macLow }: EndpointWords): void {
  view.setInt32(at, macHigh);
  view.setUint16(at + 4, macLow);
}

/** Writes an address, and returns how much the sum of its two words has grown. */
function setAddress(view: DataView, at: number, address: number): number {
  const old = view.getInt32(at);
  view.setInt32(at, address);
  return fold(address) - fold(old);
}

function setPort(view: DataView, at: number, port: number): number {
  const old = view.getUint16(at);
  view.setUint16(at, port);
  return port - old;
}
