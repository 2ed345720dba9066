import { echoType, ICMP_MESSAGE_HEADER } from '../icmp.js';
import { TCP_HEADER, UDP_HEADER } from '../layers.js';
import { TCP_FLAGS, TCP_SEQUENCE, tcpFlag } from '../segment.js';
import { checksumIsRightAtDestination } from './end-to-end.js';
import { tcpOptionsOf, type TcpOptions } from './tcp-options.js';
import { HeaderView } from './view.js';

/** The name of a flag in a TCP header. */
export type TcpFlag = keyof typeof tcpFlag;
export const tcpFlagNames = Object.keys(tcpFlag) as TcpFlag[];

/** An ICMP echo request or reply (a ping). */
export interface Echo {
  /** Whether the message is a request or a reply. */
  readonly kind: 'request' | 'reply';
  /** The identifier, which a reply repeats. */
  readonly id: number;
  /** The sequence number, which a reply repeats. */
  readonly sequence: number;
  /** The bytes after the sequence number. */
  readonly payload: Uint8Array;
}

/** The fields that ICMP, UDP and TCP headers share. */
export abstract class TransportView extends HeaderView {
  /**
   * Whether the checksum is right. Every read sums the whole packet. The result is false if the
   * frame holds only part of the packet.
   */
  get checksumIsRight(): boolean {
    return checksumIsRightAtDestination(this.bytes, this.layers);
  }

  /** The bytes after the header, without the frame's padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.layers.payload, this.layers.ipEnd);
  }
}

/** An ICMP or ICMPv6 header. */
export class IcmpView extends TransportView {
  /** The message type. ICMP and ICMPv6 number their types differently. */
  get type(): number {
    return this.uint8(0);
  }

  /** The code, whose meaning depends on `type`. */
  get code(): number {
    return this.uint8(1);
  }

  /** The echo fields, if the message is an echo request or reply. */
  get echo(): Echo | undefined {
    const { ipVersion, ipEnd } = this.layers;
    const { request, reply } = echoType[ipVersion === 4 ? 4 : 6];
    const start = this.offset + ICMP_MESSAGE_HEADER;
    if (start > ipEnd || (this.type !== request && this.type !== reply)) return undefined;
    return {
      kind: this.type === request ? 'request' : 'reply',
      id: this.uint16(4),
      sequence: this.uint16(6),
      payload: this.bytes.subarray(start, ipEnd),
    };
  }
}

/** The fields that UDP and TCP headers share. */
export abstract class PortsView extends TransportView {
  /** The source port. */
  get sourcePort(): number {
    return this.uint16(0);
  }

  /** The destination port. */
  get destinationPort(): number {
    return this.uint16(2);
  }
}

/** A UDP header. */
export class UdpView extends PortsView {
  /** The datagram's data. It ends where the UDP length says, unless that length is invalid. */
  override get payload(): Uint8Array {
    const length = this.uint16(4);
    return length < UDP_HEADER ? super.payload : super.payload.subarray(0, length - UDP_HEADER);
  }
}

/** A TCP header. */
export class TcpView extends PortsView {
  /** The sequence number. */
  get sequence(): number {
    return this.uint32(TCP_SEQUENCE);
  }

  /** The acknowledgment number. */
  get acknowledgment(): number {
    return this.uint32(8);
  }

  /** The flags that are set. */
  get flags(): TcpFlag[] {
    return tcpFlagNames.filter((flag) => this.has(flag));
  }

  /** The receive window, before any window scaling. */
  get window(): number {
    return this.uint16(14);
  }

  /** The header's options, up to the first that has an invalid length. */
  get options(): TcpOptions {
    return tcpOptionsOf(this.bytes.subarray(this.offset + TCP_HEADER, this.layers.payload));
  }

  /** Returns whether `flag` is set. */
  has(flag: TcpFlag): boolean {
    return (this.uint8(TCP_FLAGS) & tcpFlag[flag]) !== 0;
  }
}
