import { UDP_HEADER } from '../layers.js';
import { TCP_FLAGS, TCP_SEQUENCE, tcpFlag } from '../segment.js';
import { isRightEndToEnd } from './end-to-end.js';
import { HeaderView } from './view.js';

/** The name of a flag in a TCP header. */
export type TcpFlag = keyof typeof tcpFlag;
export const tcpFlagNames = Object.keys(tcpFlag) as TcpFlag[];

export const ECHO_HEADER = 8;
/** ICMP's types, by IP version. */
export const echoType = { 4: { request: 8, reply: 0 }, 6: { request: 128, reply: 129 } } as const;

/** A ping, or its answer. */
export interface Echo {
  readonly kind: 'request' | 'reply';
  readonly id: number;
  readonly sequence: number;
  readonly payload: Uint8Array;
}

export abstract class TransportView extends HeaderView {
  /** Sums the whole packet each time that it is read. False if the frame has only part of it. */
  get checksumIsRight(): boolean {
    return isRightEndToEnd(this.bytes, this.layers);
  }

  /** What follows the header, without the frame's padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.layers.payload, this.layers.ipEnd);
  }
}

/** An ICMP or ICMPv6 header. */
export class IcmpView extends TransportView {
  get type(): number {
    return this.uint8(0);
  }

  get code(): number {
    return this.uint8(1);
  }

  /** Present for an echo request or reply. */
  get echo(): Echo | undefined {
    const { ipVersion, ipEnd } = this.layers;
    const { request, reply } = echoType[ipVersion === 4 ? 4 : 6];
    const start = this.offset + ECHO_HEADER;
    if (start > ipEnd || (this.type !== request && this.type !== reply)) return undefined;
    return {
      kind: this.type === request ? 'request' : 'reply',
      id: this.uint16(4),
      sequence: this.uint16(6),
      payload: this.bytes.subarray(start, ipEnd),
    };
  }
}

export abstract class PortsView extends TransportView {
  get sourcePort(): number {
    return this.uint16(0);
  }

  get destinationPort(): number {
    return this.uint16(2);
  }
}

/** A UDP header. */
export class UdpView extends PortsView {
  /** Ends where the UDP length says, unless that is impossible. */
  override get payload(): Uint8Array {
    const length = this.uint16(4);
    return length < UDP_HEADER ? super.payload : super.payload.subarray(0, length - UDP_HEADER);
  }
}

/** A TCP header. */
export class TcpView extends PortsView {
  get sequence(): number {
    return this.uint32(TCP_SEQUENCE);
  }

  get acknowledgment(): number {
    return this.uint32(8);
  }

  /** The flags that are set. */
  get flags(): TcpFlag[] {
    return tcpFlagNames.filter((flag) => this.has(flag));
  }

  /** Before any scaling. */
  get window(): number {
    return this.uint16(14);
  }

  has(flag: TcpFlag): boolean {
    return (this.uint8(TCP_FLAGS) & tcpFlag[flag]) !== 0;
  }
}
