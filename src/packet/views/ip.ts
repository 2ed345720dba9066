import { formatIpv4, formatIpv6 } from '../addresses.js';
import { ipChecksumIsRight } from '../checksum.js';
import { IPV6_HEADER } from '../layers.js';
import { HeaderView } from './view.js';

export abstract class IpView extends HeaderView {
  /** The transport protocol's number, after any extension headers. -1 if those are cut off. */
  get protocol(): number {
    return this.layers.protocol;
  }

  /** Only a first fragment has a transport view, whose payload is what this fragment holds. */
  get isFragment(): boolean {
    return this.layers.fragment;
  }

  /** The frame holds less than the header promises. */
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

  /** DSCP and ECN. */
  get trafficClass(): number {
    return this.uint8(1);
  }

  get id(): number {
    return this.uint16(4);
  }

  get checksumIsRight(): boolean {
    return ipChecksumIsRight(this.bytes, 0, this.layers);
  }

  /** What follows the header and its options, without the frame's padding. */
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

  /** DSCP and ECN. */
  get trafficClass(): number {
    return (this.uint16(0) >> 4) & 0xff;
  }

  get flowLabel(): number {
    return this.uint32(0) & 0xf_ffff;
  }

  /** What follows the fixed header, extension headers included, without the frame's padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.offset + IPV6_HEADER, this.layers.ipEnd);
  }
}
