// Takes frames out of VXLAN, Geneve and GRE tunnels, and puts frames into them.
import { isBytes } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { be16, checkFields, ipFrame, uint16, type Endpoint } from './builders.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from './ethernet.js';
import { flowHash } from './flow-hash.js';
import { frameBytesOf, parseCapturedFrame, type FrameLike } from './headers.js';
import { ipProtocol, writeUint16 } from './layers.js';
import {
  GENEVE_CRITICAL,
  GENEVE_PORT,
  GeneveView,
  greFlag,
  GreView,
  VXLAN_HAS_VNI,
  VXLAN_PORT,
  VxlanView,
  type GeneveOption,
  type TunnelView,
} from './views/tunnel.js';

/** The options of `decapsulate`. */
export interface DecapsulateOptions {
  /**
   * The UDP port of VXLAN, from 0 to 65,535. Linux uses 8472 unless it is given `dstport`.
   * Default: 4789.
   */
  readonly vxlanPort?: number | undefined;
  /** The UDP port of Geneve, from 0 to 65,535. Default: 6081. */
  readonly genevePort?: number | undefined;
}

/** The argument of `encapsulate`. */
export interface TunnelFields {
  /** The tunnel's protocol. */
  readonly tunnel: 'vxlan' | 'geneve' | 'gre';
  /**
   * The outer source. `port` is its UDP port, from 0 to 65,535, which GRE ignores. Default: a port
   * from 49,152 up, chosen by a hash of the inner flow.
   */
  readonly from: Endpoint & { readonly port?: number };
  /**
   * The outer destination. `port` is its UDP port, from 0 to 65,535, which GRE ignores.
   * Default: 4789 for VXLAN, and 6081 for Geneve.
   */
  readonly to: Endpoint & { readonly port?: number };
  /** The virtual network identifier, from 0 to 2^24 - 1. VXLAN and Geneve require it. */
  readonly vni?: number;
  /** The Geneve options, of at most 252 bytes including a 4-byte header each. Default: none. */
  readonly options?: readonly GeneveOption[];
  /** The GRE key, from 0 to 2^32 - 1. Default: none. */
  readonly key?: number;
  /** Whether Geneve or GRE carries the whole frame, or only its IP packet. Default: `ethernet`. */
  readonly inner?: 'ethernet' | 'ip';
  /** Adds an 802.1Q tag with this VLAN id, from 0 to 4095, to the outer frame. Default: no tag. */
  readonly vlan?: number;
  /** The outer time to live, or hop limit, from 0 to 255. Default: 64. */
  readonly ttl?: number;
}

/** The protocols with which switches mirror traffic in GRE. Type I is type II without a sequence. */
const erspan = { typeII: 0x88be, typeIII: 0x22eb } as const;
const FIRST_DYNAMIC_PORT = 49_152;
const MAX_GENEVE_OPTIONS = 252;
const MAX_GENEVE_DATA = 124;
const keysByTunnel = {
  vxlan: ['vni'],
  geneve: ['vni', 'options', 'inner'],
  gre: ['key', 'inner'],
} as const;

/**
 * Returns the Ethernet frame inside a VXLAN, Geneve or GRE packet, or undefined if there is none.
 * The result shares the outer frame's bytes.
 *
 * If the tunnel carries a bare IP packet, the result is a copy of that packet behind the outer
 * frame's MAC addresses. A fragment gives undefined. A number in place of `options` is ignored, so
 * that `map(decapsulate)` works.
 *
 * @example
 * nic.packets$
 *   .pipe(map(decapsulate), filter(Boolean))
 *   .subscribe((frame) => console.log(summarize(frame)));
 */
export function decapsulate(
  frame: FrameLike,
  options?: DecapsulateOptions | number,
): Uint8Array | undefined {
  // `map` passes an index in place of the options.
  const { vxlanPort, genevePort } = checkPorts(typeof options === 'object' ? options : {});
  const bytes = frameBytesOf(frame);
  const layers = parseCapturedFrame(bytes);
  if (layers.fragment) return undefined;
  const tunnel =
    VxlanView.find(bytes, layers, vxlanPort) ??
    GeneveView.find(bytes, layers, genevePort) ??
    GreView.find(bytes, layers);
  if (tunnel === undefined || tunnel.payload.length === 0) return undefined;
  const start = ethernetOffsetIn(tunnel);
  if (start === undefined) return withEthernetHeader(bytes, tunnel);
  const inner = tunnel.payload.subarray(start);
  return inner.length < ETHERNET_HEADER ? undefined : inner;
}

function checkPorts(options: DecapsulateOptions): DecapsulateOptions {
  checkKeys('decapsulate', options, ['vxlanPort', 'genevePort']);
  for (const [name, port] of Object.entries(options)) checkInteger(name, port ?? 0, 0, 0xffff);
  return options;
}

/** Where an Ethernet frame starts in a tunnel's payload, or undefined if that is a bare packet. */
function ethernetOffsetIn(tunnel: TunnelView): number | undefined {
  const { protocol, payload } = tunnel;
  if (protocol === etherType.ethernet) return 0;
  if (!(tunnel instanceof GreView)) return undefined;
  if (protocol === erspan.typeII) return tunnel.sequence === undefined ? 0 : 8;
  // The last bit of a type III header says that 8 more bytes follow.
  return protocol === erspan.typeIII ? 12 + 8 * (payload[11]! & 1) : undefined;
}

function withEthernetHeader(outer: Uint8Array, { protocol, payload }: TunnelView): Uint8Array {
  const frame = new Uint8Array(ETHERNET_HEADER + payload.length);
  frame.set(outer.subarray(0, ETHER_TYPE_OFFSET));
  writeUint16(frame, ETHER_TYPE_OFFSET, protocol);
  frame.set(payload, ETHERNET_HEADER);
  return frame;
}

/**
 * Builds a frame that carries `frame` in a VXLAN, Geneve or GRE tunnel, with its lengths and
 * checksums filled in. Throws `invalid-option` for a bad field, and `invalid-frame` if `inner` is
 * `ip` and the frame has no IP packet.
 *
 * @example
 * encapsulate(packet, {
 *   tunnel: 'vxlan',
 *   vni: 42,
 *   from: { mac: nic.info.mac, ip: '10.0.0.2' },
 *   to: { mac: '42:01:0a:00:00:01', ip: '10.0.0.3' },
 * });
 */
export function encapsulate(frame: FrameLike, fields: TunnelFields): Uint8Array {
  const tunnel = checkChoice('tunnel', fields?.tunnel, ['vxlan', 'geneve', 'gre'] as const);
  checkFields(`encapsulate, for ${tunnel},`, fields, [
    'tunnel',
    'from',
    'to',
    'vlan',
    'ttl',
    ...keysByTunnel[tunnel],
  ]);
  for (const end of ['from', 'to'] as const)
    checkKeys(`encapsulate's ${end}`, fields[end], ['mac', 'ip', 'port']);
  const bytes = frameBytesOf(frame);
  const isBare = checkChoice('inner', fields.inner ?? 'ethernet', ['ethernet', 'ip']) === 'ip';
  const { protocol, payload } = isBare
    ? ipPacketOf(bytes)
    : { protocol: etherType.ethernet, payload: bytes };
  const outer = { ...fields, payload };
  if (tunnel === 'gre') return ipFrame(outer, ipProtocol.gre, greHeader(fields, protocol));
  const isVxlan = tunnel === 'vxlan';
  const vni = checkInteger('vni', fields.vni!, 0, 0xff_ffff);
  const options = geneveOptions(fields.options ?? []);
  const isCritical = fields.options?.some(({ type }) => type & 0x80);
  return ipFrame(outer, ipProtocol.udp, [
    ...uint16('from.port', fields.from.port ?? FIRST_DYNAMIC_PORT | flowHash(bytes)),
    ...uint16('to.port', fields.to.port ?? (isVxlan ? VXLAN_PORT : GENEVE_PORT)),
    ...be32(0),
    ...(isVxlan
      ? [VXLAN_HAS_VNI, 0, 0, 0]
      : [options.length / 4, isCritical ? GENEVE_CRITICAL : 0, ...be16(protocol)]),
    ...be32(vni * 0x100),
    ...options,
  ]);
}

function ipPacketOf(frame: Uint8Array): { protocol: number; payload: Uint8Array } {
  const { ipVersion, etherType: protocol, l3, ipEnd } = parseCapturedFrame(frame);
  if (ipVersion !== 0) return { protocol, payload: frame.subarray(l3, ipEnd) };
  throw new GvnicError(
    'invalid-frame',
    "With inner: 'ip', encapsulate takes an Ethernet frame that holds an IP packet. Select those with decode('ip').",
  );
}

function greHeader({ key }: TunnelFields, protocol: number): number[] {
  if (key === undefined) return [0, 0, ...be16(protocol)];
  return [
    ...be16(greFlag.key),
    ...be16(protocol),
    ...be32(checkInteger('key', key, 0, 0xffff_ffff)),
  ];
}

function geneveOptions(options: readonly GeneveOption[]): number[] {
  const expected = `a list of { class, type, data }, of at most ${MAX_GENEVE_OPTIONS} bytes with their 4-byte headers`;
  if (!Array.isArray(options)) throw invalidOption('options', typeof options, expected);
  const bytes = options.flatMap((option: GeneveOption) => {
    const data: unknown = option?.data;
    if (!isBytes(data) || data.length % 4 !== 0 || data.length > MAX_GENEVE_DATA) {
      const given = isBytes(data) ? `${data.length} bytes` : typeof data;
      throw invalidOption(
        "An option's data",
        given,
        `a Uint8Array of 0, 4, 8 and so on up to ${MAX_GENEVE_DATA} bytes`,
      );
    }
    const type = checkInteger("An option's type", option.type, 0, 0xff);
    return [...uint16("An option's class", option.class), type, data.length / 4, ...data];
  });
  if (bytes.length > MAX_GENEVE_OPTIONS) throw invalidOption('options', bytes.length, expected);
  return bytes;
}

const be32 = (value: number): number[] => [...be16(value >>> 16), ...be16(value & 0xffff)];
