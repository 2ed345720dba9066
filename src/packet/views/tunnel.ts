// VXLAN (RFC 7348), Geneve (RFC 8926) and GRE (RFC 2784, RFC 2890).
import { onesComplementSum } from '../checksum.js';
import { etherType } from '../ethernet.js';
import { ipProtocol, readUint16, UDP_HEADER, type Layers } from '../layers.js';
import { PacketFields } from '../packet-fields.js';
import { HeaderView } from './view.js';

export const VXLAN_PORT = 4789;
export const GENEVE_PORT = 6081;
/** The length of a VXLAN header, and of a Geneve header without options. */
export const TUNNEL_HEADER = 8;
export const VXLAN_HAS_VNI = 0x08;
export const GENEVE_CRITICAL = 0x40;
export const greFlag = {
  checksum: 0x8000,
  routing: 0x4000,
  key: 0x2000,
  sequence: 0x1000,
} as const;
const GRE_HEADER = 4;
const GRE_VERSION = 0x7;

/** One option of a Geneve header. */
export interface GeneveOption {
  /** The option's namespace, from 0 to 65,535, which IANA assigns. */
  readonly class: number;
  /** The option's type, from 0 to 255. A receiver must understand a type whose high bit is set. */
  readonly type: number;
  /** The option's data. Its length is a multiple of 4, up to 124 bytes. */
  readonly data: Uint8Array;
}

/** The fields that VXLAN, Geneve and GRE headers share. */
export abstract class TunnelView extends HeaderView {
  /** The EtherType of the payload: 0x6558 for an Ethernet frame, or that of a bare packet. */
  abstract get protocol(): number;

  /** The inner frame or packet. `decapsulate` gives either as an Ethernet frame. */
  get payload(): Uint8Array {
    return this.bytes.subarray(
      this.offset + this.headerLength(),
      payloadEndOf(this.bytes, this.layers),
    );
  }

  protected abstract headerLength(): number;

  protected isWhole(): boolean {
    return this.offset + this.headerLength() <= payloadEndOf(this.bytes, this.layers);
  }
}

/** A VXLAN header. */
export class VxlanView extends TunnelView {
  /** @internal */
  static find(bytes: Uint8Array, layers: Layers, port = VXLAN_PORT): VxlanView | undefined {
    const view = isUdpTo(port, bytes, layers)
      ? new VxlanView(bytes, layers, layers.payload)
      : undefined;
    return view?.isWhole() && view.uint8(0) & VXLAN_HAS_VNI ? view : undefined;
  }

  /** The virtual network's identifier, of 24 bits. */
  get vni(): number {
    return this.uint32(4) >>> 8;
  }

  get protocol(): number {
    return etherType.ethernet;
  }

  protected headerLength(): number {
    return TUNNEL_HEADER;
  }
}

/** A Geneve header. */
export class GeneveView extends TunnelView {
  /** @internal */
  static find(bytes: Uint8Array, layers: Layers, port = GENEVE_PORT): GeneveView | undefined {
    const view = isUdpTo(port, bytes, layers)
      ? new GeneveView(bytes, layers, layers.payload)
      : undefined;
    return view?.isWhole() && view.uint8(0) >> 6 === 0 ? view : undefined;
  }

  /** The virtual network's identifier, of 24 bits. */
  get vni(): number {
    return this.uint32(4) >>> 8;
  }

  get protocol(): number {
    return this.uint16(2);
  }

  /** Whether the payload is a message for the tunnel's endpoint, and not traffic to pass on. */
  get isControl(): boolean {
    return (this.uint8(1) & 0x80) !== 0;
  }

  /** The options, up to the first that overruns the header. */
  get options(): GeneveOption[] {
    const options: GeneveOption[] = [];
    for (let at = TUNNEL_HEADER, end = this.headerLength(); at < end;) {
      const next = at + 4 + (this.uint8(at + 3) & 0x1f) * 4;
      if (next > end) break;
      const data = this.bytes.subarray(this.offset + at + 4, this.offset + next);
      options.push({ class: this.uint16(at), type: this.uint8(at + 2), data });
      at = next;
    }
    return options;
  }

  protected headerLength(): number {
    return TUNNEL_HEADER + (this.uint8(0) & 0x3f) * 4;
  }
}

const fields = new PacketFields();

/** A GRE header of version 0. */
export class GreView extends TunnelView {
  /** @internal */
  static find(bytes: Uint8Array, layers: Layers): GreView | undefined {
    if (layers.ipVersion === 0 || !fields.findInFrame(bytes, 0, bytes.length)) return undefined;
    if (fields.protocol !== ipProtocol.gre || fields.fragmentOffset !== 0) return undefined;
    const view = new GreView(bytes, layers, fields.transport);
    // Source routing is obsolete, and version 1 is PPTP's. Both have other layouts.
    return view.isWhole() && !(view.uint16(0) & (greFlag.routing | GRE_VERSION)) ? view : undefined;
  }

  get protocol(): number {
    return this.uint16(2);
  }

  /** The key, or undefined if the header has none. */
  get key(): number | undefined {
    return this.#optionalWord(greFlag.key, greFlag.checksum);
  }

  /** The sequence number, or undefined if the header has none. */
  get sequence(): number | undefined {
    return this.#optionalWord(greFlag.sequence, greFlag.checksum | greFlag.key);
  }

  /**
   * Whether the checksum is right. The result is true if the header has no checksum, and otherwise
   * false if the frame holds only part of the packet.
   */
  get checksumIsRight(): boolean {
    const { complete, fragment, ipEnd } = this.layers;
    if (!(this.uint16(0) & greFlag.checksum)) return true;
    return complete && !fragment && onesComplementSum(this.bytes, this.offset, ipEnd) === 0xffff;
  }

  protected headerLength(): number {
    return this.#offsetAfter(greFlag.checksum | greFlag.key | greFlag.sequence);
  }

  /** Each of these flags that is set adds one 32-bit word to the header. */
  #offsetAfter(flags: number): number {
    const set = this.uint16(0) & flags;
    return GRE_HEADER + 4 * (((set >> 15) & 1) + ((set >> 13) & 1) + ((set >> 12) & 1));
  }

  #optionalWord(flag: number, earlierFlags: number): number | undefined {
    return this.uint16(0) & flag ? this.uint32(this.#offsetAfter(earlierFlags)) : undefined;
  }
}

function isUdpTo(port: number, bytes: Uint8Array, layers: Layers): boolean {
  return layers.carries(ipProtocol.udp) && readUint16(bytes, layers.l4 + 2) === port;
}

function payloadEndOf(bytes: Uint8Array, layers: Layers): number {
  const length = layers.carries(ipProtocol.udp) ? readUint16(bytes, layers.l4 + 4) : 0;
  return length < UDP_HEADER ? layers.ipEnd : Math.min(layers.l4 + length, layers.ipEnd);
}
