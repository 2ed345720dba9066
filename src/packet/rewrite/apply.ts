// Rewrites any frame in place. Checksums are updated incrementally (RFC 1624), so a fragment needs
// no other part of its packet, and a wrong checksum stays wrong.
import { IPV4_CHECKSUM, updatedChecksum } from '../checksum.js';
import { ETHERNET_HEADER, etherType, MAC_LENGTH, writeGroupMac } from '../ethernet.js';
import { icmpProtocolOf } from '../icmp.js';
import { extensionType } from '../ip-extensions.js';
import { ipProtocol, readUint16, writeUint16 } from '../layers.js';
import { ABSENT, hasPorts, networkOffsetOf, PacketFields } from '../packet-fields.js';
import { prefixHas } from '../prefix.js';
import { arpField, arpOperation, holdsArp } from '../views/link.js';
import { DECREMENT, KEEP, type EndpointPlan, type IpRule, type RewritePlan } from './plan.js';

const packet = new PacketFields();
const quoted = new PacketFields();

/**
 * Rewrites the frame in `[start, end)`. If a change does not apply to the frame, this changes
 * nothing and returns false.
 */
export function applyPlan(
  plan: RewritePlan,
  bytes: Uint8Array,
  start: number,
  end: number,
): boolean {
  const { from, to } = plan;
  if (start + ETHERNET_HEADER > end) return false;
  if (packet.findInFrame(bytes, start, end)) {
    if (!rewriteIpPacket(plan, bytes, start)) return false;
  } else {
    const at = networkOffsetOf(bytes, start, end);
    const isArp = readUint16(bytes, at - 2) === etherType.arp && holdsArp(bytes, at, end);
    const needsIp = plan.ttl !== KEEP || changesPorts(plan) || plan.version === 6;
    if (needsIp || (plan.version === 4 && !isArp)) return false;
    if (isArp) rewriteArp(plan, bytes, at);
  }
  if (to.mac) bytes.set(to.mac, start);
  if (from.mac) bytes.set(from.mac, start + MAC_LENGTH);
  return true;
}

const changesPorts = ({ from, to }: RewritePlan): boolean => from.port !== KEEP || to.port !== KEEP;

function rewriteArp({ from, to }: RewritePlan, bytes: Uint8Array, at: number): void {
  if (from.mac) bytes.set(from.mac, at + arpField.senderMac);
  // An ARP request leaves the target's MAC address blank, so only a reply's is rewritten.
  if (to.mac && readUint16(bytes, at + arpField.operation) === arpOperation.reply)
    bytes.set(to.mac, at + arpField.targetMac);
  rewriteAddress(from.rules, bytes, at + arpField.senderIp, 4);
  rewriteAddress(to.rules, bytes, at + arpField.targetIp, 4);
}

function rewriteIpPacket(plan: RewritePlan, bytes: Uint8Array, frame: number): boolean {
  const { from, to, ttl, version } = plan;
  if (version !== 0 && version !== packet.version) return false;
  if (ttl === DECREMENT && bytes[packet.ttl]! <= 1) return false;
  // The quoted packet travelled the other way, so its ends are swapped.
  const hasQuote = plan.rewritesQuotes && quoted.findInQuote(bytes, packet);
  if (changesPorts(plan)) {
    if (!(hasQuote ? takesPorts(quoted, to, from) : takesPorts(packet, from, to))) return false;
    const changesOnlyPorts = version === 0 && ttl === KEEP && !from.mac && !to.mac;
    if (changesOnlyPorts && (hasQuote ? quoted : packet).fragmentOffset !== 0) return false;
  }
  const inQuote = hasQuote ? rewriteFields(quoted, bytes, to, from, KEEP, 0) : 0;
  const { destination, addressLength } = packet;
  const setsDestination = ruleFor(to.rules, bytes, destination, addressLength) !== undefined;
  rewriteFields(packet, bytes, from, to, ttl, inQuote);
  if (setsDestination) writeGroupMac(bytes, frame, bytes, destination, addressLength);
  return true;
}

/** Whether a packet has a port that the plan changes, and its checksum can follow the change. */
function takesPorts(fields: PacketFields, from: EndpointPlan, to: EndpointPlan): boolean {
  const { protocol, sourcePort, destinationPort, checksum } = fields;
  // SCTP's CRC covers its ports, and cannot be updated as a sum can.
  if (protocol === ipProtocol.sctp) return false;
  // A later fragment has no ports, and takes the other changes. If a tiny first fragment parts the
  // ports from the checksum, neither fragment can be made right.
  if (fields.fragmentOffset !== 0) {
    const isHidden = fields.version === 6 && protocol === extensionType.destinationOptions;
    const mayHavePorts =
      hasPorts(protocol) || protocol === icmpProtocolOf(fields.version) || isHidden;
    return mayHavePorts && checksum === ABSENT;
  }
  if (fields !== quoted && fields.moreFragments && checksum === ABSENT) return false;
  return (
    (from.port !== KEEP && sourcePort !== ABSENT) ||
    (to.port !== KEEP && destinationPort !== ABSENT)
  );
}

/**
 * Rewrites one IP packet, whose payload's sum has already grown by `inPayload`. This function and
 * those below return how much the sum of the words that they wrote has grown.
 */
function rewriteFields(
  fields: PacketFields,
  bytes: Uint8Array,
  from: EndpointPlan,
  to: EndpointPlan,
  ttl: number,
  inPayload: number,
): number {
  const source = rewriteAddress(from.rules, bytes, fields.source, fields.addressLength);
  const destination = rewriteAddress(to.rules, bytes, fields.destination, fields.addressLength);
  const ports =
    rewritePort(bytes, fields.sourcePort, from.port) +
    rewritePort(bytes, fields.destinationPort, to.port);
  const inHeader = source + destination + rewriteTtl(bytes, fields.ttl, ttl);
  let grown = inHeader + ports;
  if (fields.version === 4)
    grown += updateChecksum(bytes, fields.start + IPV4_CHECKSUM, inHeader, false);
  if (fields.checksum === ABSENT) return grown;
  const inPseudoHeader =
    (fields.coversSource ? source : 0) + (fields.coversDestination ? destination : 0);
  const covered = inPseudoHeader + ports + inPayload;
  grown += updateChecksum(bytes, fields.checksum, covered, fields.zeroIsNoChecksum);
  // An echo reply can become all zeros. No increment reaches its checksum, which is 0xffff.
  const isAllZeros =
    ports !== 0 &&
    fields.protocol === ipProtocol.icmp &&
    isZero(bytes, fields.transport, fields.end);
  return isAllZeros ? grown + setWord(bytes, fields.checksum, 0xffff) : grown;
}

function isZero(bytes: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] !== 0) return false;
  return true;
}

function ruleFor(
  rules: readonly IpRule[],
  bytes: Uint8Array,
  at: number,
  length: number,
): IpRule | undefined {
  for (let index = 0; index < rules.length; index++)
    if (prefixHas(rules[index]!.from, bytes, at, length)) return rules[index];
  return undefined;
}

function rewriteAddress(
  rules: readonly IpRule[],
  bytes: Uint8Array,
  at: number,
  length: number,
): number {
  const prefix = ruleFor(rules, bytes, at, length)?.to;
  if (prefix === undefined) return 0;
  let grown = 0;
  for (let word = 0; word < length; word += 2) {
    const mask = readUint16(prefix.mask, word);
    const kept = readUint16(bytes, at + word) & ~mask;
    grown += setWord(bytes, at + word, kept | (readUint16(prefix.address, word) & mask));
  }
  return grown;
}

function rewritePort(bytes: Uint8Array, at: number, port: number): number {
  return port === KEEP || at === ABSENT ? 0 : setWord(bytes, at, port);
}

/** Only IPv4's TTL is summed, and there it is the high byte of its word. */
function rewriteTtl(bytes: Uint8Array, at: number, ttl: number): number {
  if (ttl === KEEP) return 0;
  const old = bytes[at]!;
  bytes[at] = ttl === DECREMENT ? old - 1 : ttl;
  return (bytes[at] - old) * 0x100;
}

function updateChecksum(bytes: Uint8Array, at: number, grown: number, zeroIsNone: boolean): number {
  return setWord(bytes, at, updatedChecksum(readUint16(bytes, at), grown, zeroIsNone));
}

function setWord(bytes: Uint8Array, at: number, value: number): number {
  const old = readUint16(bytes, at);
  writeUint16(bytes, at, value);
  return value - old;
}
