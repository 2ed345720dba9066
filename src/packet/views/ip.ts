import { formatIpv4, formatIpv6 } from '../addresses.js';
import { ipChecksumIsRight } from '../checksum.js';
import { IPV6_HEADER } from '../layers.js';
import { HeaderView } from './view.js';

export abstract class IpView extends HeaderView {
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
}

/** An IPv4 header. */
export class Ipv4View extends IpView {
  readonly version = 4;

  get source(): string {
    return formatIpv4(this.bytes, this.offset + 12);
  }

  get destination(): string {
    return formatIpv4(this.bytes, this.offset + 16);
  }

  get ttl(): number {
    return this.uint8(8);
  }

  /** The byte that holds DSCP and ECN. */
  get trafficClass(): number {
    return this.uint8(1);
  }

  get id(): number {
    return this.uint16(4);
  }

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

  get source(): string {
    return formatIpv6(this.bytes, this.offset + 8);
  }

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

  get flowLabel(): number {
    return this.uint32(0) & 0xf_ffff;
  }

  /** The bytes after the fixed header, with any extension headers but no frame padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.offset + IPV6_HEADER, this.layers.ipEnd);
  }
}
