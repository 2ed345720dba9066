import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import { GvnicError } from '../../../util/errors.js';
import { parseIpBytes } from '../../../packet/addresses.js';
import { flowConfigure, flowOperation, flowSpec, flowType } from '../../../protocol/steering.js';
import type { Values } from '../../../protocol/struct.js';

/** A flow steering rule. It sends matching packets to one RX queue, and takes priority over RSS. */
export interface FlowRule {
  /**
   * The rule's location in the device's rule table, from 0 to `capabilities.maxFlowRules - 1`.
   * Default: the lowest free location.
   */
  readonly id?: number;
  /** The protocol to match. */
  readonly protocol: 'tcp' | 'udp' | 'sctp' | 'ah' | 'esp';
  /** The IP version to match. Default: that of `source` and `destination`, or 4 without them. */
  readonly ipVersion?: 4 | 6;
  /** The source IP address to match, with no prefix length. Default: any. */
  readonly source?: string;
  /** The destination IP address to match, with no prefix length. Default: any. */
  readonly destination?: string;
  /** The TCP, UDP or SCTP source port to match, from 0 to 65,535. Default: any. */
  readonly sourcePort?: number;
  /** The TCP, UDP or SCTP destination port to match, from 0 to 65,535. Default: any. */
  readonly destinationPort?: number;
  /** The 32-bit IPsec security parameter index to match, in an AH or ESP rule. Default: any. */
  readonly spi?: number;
  /** The index of the RX queue that gets the matching packets. */
  readonly queue: number;
}

/** An installed flow rule, which always has an `id`. */
export type PlacedFlowRule = FlowRule & { readonly id: number };

const PROTOCOLS = ['tcp', 'udp', 'sctp', 'ah', 'esp'] as const;
const COMMON_KEYS = ['id', 'protocol', 'ipVersion', 'source', 'destination'];
const NUMERIC_SELECTORS = [
  ['sourcePort', 'srcPort', 0xffff],
  ['destinationPort', 'dstPort', 0xffff],
  ['spi', 'spi', 0xffffffff],
] as const;

/** Validates the rule, and encodes the body of the admin command that adds it. */
export function encodeAddRule(rule: PlacedFlowRule): Uint8Array {
  const protocol = checkChoice('protocol', rule.protocol, PROTOCOLS);
  const selectors =
    protocol === 'ah' || protocol === 'esp' ? ['spi'] : ['sourcePort', 'destinationPort'];
  checkKeys(`A ${protocol} rule`, rule, [...COMMON_KEYS, ...selectors, 'queue']);
  const [srcIp, dstIp] = [address('source', rule.source), address('destination', rule.destination)];
  const impliedVersion = (srcIp ?? dstIp)?.length === 16 ? 6 : 4;
  const version = checkChoice('ipVersion', rule.ipVersion ?? impliedVersion, [4, 6] as const);
  if ([srcIp, dstIp].some((ip) => ip !== undefined && (ip.length === 16) !== (version === 6))) {
    throw new GvnicError(
      'invalid-option',
      `The addresses of an IPv${version} rule must all be IPv${version}.`,
    );
  }
  const key: Partial<Values<typeof flowSpec.fields>> = { srcIp, dstIp };
  const mask: typeof key = { srcIp: srcIp?.map(() => 0xff), dstIp: dstIp?.map(() => 0xff) };
  for (const [option, field, allBits] of NUMERIC_SELECTORS) {
    if (rule[option] === undefined) continue;
    key[field] = checkInteger(option, rule[option], 0, allBits);
    mask[field] = allBits;
  }
  return flowConfigure.encode({
    operation: flowOperation.add,
    location: rule.id,
    flowType: flowType[`${protocol}v${version}`],
    queueId: rule.queue,
    key: flowSpec.encode(key),
    mask: flowSpec.encode(mask),
  });
}

export function encodeDeleteRule(location: number): Uint8Array {
  return flowConfigure.encode({ operation: flowOperation.delete, location });
}

function address(name: string, text: string | undefined): Uint8Array | undefined {
  if (text === undefined) return undefined;
  const bytes = parseIpBytes(text);
  if (bytes === undefined) throw invalidOption(name, text, 'an IPv4 or IPv6 address');
  return bytes;
}
