import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import { GvnicError } from '../../../util/errors.js';
import { parseIp } from '../../../packet/addresses.js';
import { flowConfigure, flowOperation, flowSpec, flowType } from '../../../protocol/steering.js';

/** Sends matching packets to one RX queue, before RSS. A field that is left out matches anything. */
export interface FlowRule {
  /** The rule's place in the device. Default: the lowest that is free. */
  readonly id?: number;
  readonly protocol: 'tcp' | 'udp' | 'sctp' | 'ah' | 'esp';
  /** Default: that of the addresses, or 4. */
  readonly ipVersion?: 4 | 6;
  readonly source?: string;
  readonly destination?: string;
  readonly sourcePort?: number;
  readonly destinationPort?: number;
  /** In place of the ports, for AH and ESP. */
  readonly spi?: number;
  readonly queue: number;
}

export type PlacedFlowRule = FlowRule & { readonly id: number };

/** Checks the rule, and words the command that adds it. */
export function encodeAddRule(rule: PlacedFlowRule): Uint8Array {
  const protocol = checkChoice('protocol', rule.protocol, [
    'tcp',
    'udp',
    'sctp',
    'ah',
    'esp',
  ] as const);
  const selectors =
    protocol === 'ah' || protocol === 'esp' ? ['spi'] : ['sourcePort', 'destinationPort'];
  checkKeys(`A ${protocol} rule`, rule, [
    'id',
    'protocol',
    'ipVersion',
    'source',
    'destination',
    ...selectors,
    'queue',
  ]);
  const [srcIp, dstIp] = [address('source', rule.source), address('destination', rule.destination)];
  const version = checkChoice(
    'ipVersion',
    rule.ipVersion ?? ((srcIp ?? dstIp)?.length === 16 ? 6 : 4),
    [4, 6] as const,
  );
  if ([srcIp, dstIp].some((ip) => ip !== undefined && (ip.length === 16) !== (version === 6))) {
    throw new GvnicError(
      'invalid-option',
      `The addresses of an IPv${version} rule must all be IPv${version}.`,
    );
  }
  const number = (
    name: 'sourcePort' | 'destinationPort' | 'spi',
    max: number,
  ): [number?, number?] =>
    rule[name] === undefined ? [] : [checkInteger(name, rule[name], 0, max), max];
  const [srcPort, dstPort, spi] = [
    number('sourcePort', 0xffff),
    number('destinationPort', 0xffff),
    number('spi', 0xffffffff),
  ];
  const whole = (ip?: Uint8Array): Uint8Array | undefined => ip?.map(() => 0xff);
  return flowConfigure.encode({
    operation: flowOperation.add,
    location: rule.id,
    flowType: flowType[`${protocol}v${version}`],
    queueId: rule.queue,
    key: flowSpec.encode({ srcIp, dstIp, srcPort: srcPort[0], dstPort: dstPort[0], spi: spi[0] }),
    mask: flowSpec.encode({
      srcIp: whole(srcIp),
      dstIp: whole(dstIp),
      srcPort: srcPort[1],
      dstPort: dstPort[1],
      spi: spi[1],
    }),
  });
}

export function encodeDeleteRule(location: number): Uint8Array {
  return flowConfigure.encode({ operation: flowOperation.delete, location });
}

function address(name: string, text: string | undefined): Uint8Array | undefined {
  if (text === undefined) return undefined;
  const bytes = parseIp(text);
  if (bytes === undefined) throw invalidOption(name, text, 'an IPv4 or IPv6 address');
  return bytes;
}
