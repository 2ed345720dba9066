import { formatIpv4, formatIpv6 } from '../addresses.js';
import { ipChecksumIsRight } from '../checksum.js';
import { fragmentHeaderOf } from '../ip-extensions.js';
import { IPV6_HEADER, IPV6_NEXT_HEADER, readUint16 } from '../layers.js';
import { HeaderView } from './view.js';

/** The fields that IPv4 and IPv6 headers share. */
export abstract class IpView extends HeaderView {
  /** The IP version. */
  abstract readonly version: 4 | 6;

  /** The number of payload bytes in earlier fragments: 0 in a first fragment or a whole packet. */
  abstract get fragmentOffset(): number;

  /** Whether the packet is a fragment, and not the last. */
  abstract get moreFragments(): boolean;

  /** The transport protocol's number, after any extension headers, or -1 if they are truncated. */
  get protocol(): number {
    return this.layers.protocol;
  }

  /**
   * Whether the packet is a fragment. Only a first fragment has a transport view, and that view's
   * payload ends with the fragment.
   */
  get isFragment(): boolean {
    return this.layers.fragment;
  }

  /** Whether the frame is shorter than the IP length field says. */
  get isTruncated(): boolean {
    return !this.layers.complete;
  }

  protected override fields(): Record<string, unknown> {
    return { version: this.version, ...super.fields() };
  }
}

/** An IPv4 header. */
export class Ipv4View extends IpView {
  readonly version = 4;

  /** The source address, such as `10.0.0.1`. */
  get source(): string {
    return formatIpv4(this.bytes, this.offset + 12);
  }

  /** The destination address. */
  get destination(): string {
    return formatIpv4(this.bytes, this.offset + 16);
  }

  /** The time to live. */
  get ttl(): number {
    return this.uint8(8);
  }

  /** The byte that holds DSCP and ECN. */
  get trafficClass(): number {
    return this.uint8(1);
  }

  /** The identification, which the fragments of one packet share. */
  get id(): number {
    return this.uint16(4);
  }

  /** Whether the Don't Fragment flag is set. */
  get dontFragment(): boolean {
    return (this.uint16(6) & 0x4000) !== 0;
  }

  get moreFragments(): boolean {
    return (this.uint16(6) & 0x2000) !== 0;
  }

  get fragmentOffset(): number {
    return (this.uint16(6) & 0x1fff) * 8;
  }

  /** Whether the header checksum is right. */
  get checksumIsRight(): boolean {
    return ipChecksumIsRight(this.bytes, 0, this.layers);
  }

  /** The bytes after the header and its options, without the frame's padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.offset + (this.uint8(0) & 0xf) * 4, this.layers.ipEnd);
  }
}

/** An IPv6 header. */
export class Ipv6View extends IpView {
  readonly version = 6;

  /** The source address, such as `fd00::1`. */
  get source(): string {
    return formatIpv6(this.bytes, this.offset + 8);
  }

  /** The destination address. */
  get destination(): string {
    return formatIpv6(this.bytes, this.offset + 24);
  }

  /** The hop limit. */
  get ttl(): number {
    return this.uint8(7);
  }

  /** The byte that holds DSCP and ECN. */
  get trafficClass(): number {
    return (this.uint16(0) >> 4) & 0xff;
  }

  /** The 20-bit flow label. */
  get flowLabel(): number {
    return this.uint32(0) & 0xf_ffff;
  }

  /** The identification that the fragments of one packet share. Only a fragment has one. */
  get id(): number | undefined {
    const at = this.#fragmentHeader();
    return at === undefined ? undefined : this.uint32(at - this.offset + 4);
  }

  get moreFragments(): boolean {
    return (this.#fragmentField() & 1) !== 0;
  }

  get fragmentOffset(): number {
    return this.#fragmentField() & ~7;
  }

  /** The bytes after the fixed header, with any extension headers but no frame padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.offset + IPV6_HEADER, this.layers.ipEnd);
  }

  #fragmentHeader(): number | undefined {
    const { bytes, offset, layers } = this;
    return fragmentHeaderOf(
      bytes,
      this.uint8(IPV6_NEXT_HEADER),
      offset + IPV6_HEADER,
      layers.ipEnd,
    );
  }

  #fragmentField(): number {
    const at = this.#fragmentHeader();
    return at === undefined ? 0 : readUint16(this.bytes, at + 2);
  }
}
