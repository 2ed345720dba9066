import { isBytes } from '../util/bytes.js';
import { GvnicError } from '../util/errors.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType, VLAN_TAG } from './ethernet.js';
import { ipProtocol, Layers, readUint16 } from './layers.js';
import { Ipv4View, Ipv6View } from './views/ip.js';
import { ArpView, EthernetView, holdsArp, VlanView } from './views/link.js';
import { Printable } from './views/printable.js';
import { IcmpView, TcpView, UdpView } from './views/transport.js';
import { GeneveView, GreView, VxlanView } from './views/tunnel.js';

/** A frame's bytes, or any object that has those bytes as its `data`. */
export type FrameLike = Uint8Array | { readonly data: Uint8Array };

/** The headers of one frame. A header is `undefined` if it is absent, truncated or malformed. */
export class FrameHeaders extends Printable {
  readonly #bytes: Uint8Array;
  readonly #layers: Layers;

  constructor(bytes: Uint8Array) {
    super();
    this.#bytes = bytes;
    this.#layers = parseCapturedFrame(bytes).enterFirstFragment(bytes);
  }

  /** The Ethernet header. */
  get ethernet(): EthernetView | undefined {
    return this.#layers.l3 === 0 ? undefined : new EthernetView(this.#bytes, this.#layers, 0);
  }

  /** The outer VLAN tag. */
  get vlan(): VlanView | undefined {
    return this.#tag(0);
  }

  /** The second VLAN tag of a double-tagged frame. */
  get innerVlan(): VlanView | undefined {
    return this.#tag(VLAN_TAG);
  }

  /** The ARP packet. */
  get arp(): ArpView | undefined {
    const { l3, etherType: type } = this.#layers;
    const present = type === etherType.arp && holdsArp(this.#bytes, l3);
    return present ? new ArpView(this.#bytes, this.#layers, l3) : undefined;
  }

  /** The IPv4 header. */
  get ipv4(): Ipv4View | undefined {
    const { ipVersion, l3 } = this.#layers;
    return ipVersion === 4 ? new Ipv4View(this.#bytes, this.#layers, l3) : undefined;
  }

  /** The IPv6 header. */
  get ipv6(): Ipv6View | undefined {
    const { ipVersion, l3 } = this.#layers;
    return ipVersion === 6 ? new Ipv6View(this.#bytes, this.#layers, l3) : undefined;
  }

  /** The IPv4 or IPv6 header, whichever the frame has. */
  get ip(): Ipv4View | Ipv6View | undefined {
    return this.ipv4 ?? this.ipv6;
  }

  /** The ICMP header in IPv4, or the ICMPv6 header in IPv6. */
  get icmp(): IcmpView | undefined {
    const protocol = this.#layers.ipVersion === 4 ? ipProtocol.icmp : ipProtocol.icmpv6;
    return this.#transport(protocol, IcmpView);
  }

  /** The UDP header. */
  get udp(): UdpView | undefined {
    return this.#transport(ipProtocol.udp, UdpView);
  }

  /** The TCP header. */
  get tcp(): TcpView | undefined {
    return this.#transport(ipProtocol.tcp, TcpView);
  }

  /** The VXLAN header of a UDP datagram to port 4789. */
  get vxlan(): VxlanView | undefined {
    return VxlanView.find(this.#bytes, this.#layers);
  }

  /** The Geneve header of a UDP datagram to port 6081. */
  get geneve(): GeneveView | undefined {
    return GeneveView.find(this.#bytes, this.#layers);
  }

  /** The GRE header. */
  get gre(): GreView | undefined {
    return GreView.find(this.#bytes, this.#layers);
  }

  /** Leaves out `ipv4` and `ipv6`, which repeat `ip`. */
  protected override fields(): Record<string, unknown> {
    const { ipv4: _ipv4, ipv6: _ipv6, ...fields } = super.fields();
    return fields;
  }

  #tag(skip: number): VlanView | undefined {
    if (this.#layers.l3 <= ETHERNET_HEADER + skip) return undefined;
    return new VlanView(this.#bytes, this.#layers, ETHER_TYPE_OFFSET + skip);
  }

  #transport<View>(
    protocol: number,
    make: new (bytes: Uint8Array, layers: Layers, offset: number) => View,
  ): View | undefined {
    const layers = this.#layers;
    return layers.carries(protocol) ? new make(this.#bytes, layers, layers.l4) : undefined;
  }
}

/**
 * Returns views of a frame's headers. Nothing is copied, and a field is read only when you ask for
 * it. Neither this function nor its views throw on a malformed frame. It throws `invalid-frame`
 * only if `frame` is neither a Uint8Array nor an object with one as its `data`.
 *
 * @example
 * const { ip, udp } = headersOf(packet);
 * if (ip && udp?.destinationPort === 53) console.log(ip.source, udp.payload.length);
 */
export function headersOf(frame: FrameLike): FrameHeaders {
  return new FrameHeaders(frameBytesOf(frame));
}

export function frameBytesOf(frame: FrameLike): Uint8Array {
  const bytes = isBytes(frame) ? frame : (frame as typeof frame | null)?.data;
  if (isBytes(bytes)) return bytes;
  throw new GvnicError(
    'invalid-frame',
    'A frame must be a Uint8Array, or a packet that has one as its data.',
  );
}

/**
 * Parses a frame into a new `Layers`. Unlike `Layers.parse`, it accepts TCP with an IP length of 0,
 * which appears in captures from a host with segmentation offload.
 */
export function parseCapturedFrame(bytes: Uint8Array): Layers {
  const layers = new Layers().parse(bytes, 0, bytes.length);
  const isIpv4 = layers.etherType === etherType.ipv4;
  if (layers.l4 !== 0 || !(isIpv4 || layers.etherType === etherType.ipv6)) return layers;
  if (readUint16(bytes, layers.l3 + (isIpv4 ? 2 : 4)) !== 0) return layers;
  const offloaded = new Layers().parse(bytes, 0, bytes.length, false);
  return offloaded.carries(ipProtocol.tcp) ? offloaded : layers;
}
