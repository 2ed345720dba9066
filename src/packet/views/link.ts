import { formatIpv4 } from '../addresses.js';
import { etherType, formatMac, MAC_LENGTH } from '../ethernet.js';
import { readUint16 } from '../layers.js';
import { HeaderView } from './view.js';

const ARP_LENGTH = 28;
export const ARP_ETHERNET = 1;
/** Some older stacks name this hardware type on Ethernet, and Linux and FreeBSD accept it. */
const ARP_IEEE_802 = 6;
export const arpOperation = { request: 1, reply: 2 } as const;
export const arpField = {
  operation: 6,
  senderMac: 8,
  senderIp: 14,
  targetMac: 18,
  targetIp: 24,
} as const;

const macAt = (bytes: Uint8Array, at: number): string =>
  formatMac(bytes.subarray(at, at + MAC_LENGTH));

/** An Ethernet header. */
export class EthernetView extends HeaderView {
  /** The destination MAC address, such as `42:01:0a:00:00:02`. */
  get destination(): string {
    return macAt(this.bytes, 0);
  }

  /** The source MAC address. */
  get source(): string {
    return macAt(this.bytes, MAC_LENGTH);
  }

  /** The EtherType that follows up to two VLAN tags. */
  get etherType(): number {
    return this.layers.etherType;
  }

  /** The bytes after the header and its VLAN tags, including any padding. */
  get payload(): Uint8Array {
    return this.bytes.subarray(this.layers.l3);
  }
}

/** A VLAN tag of type 0x8100 (802.1Q), 0x88a8 (802.1ad) or 0x9100. */
export class VlanView extends HeaderView {
  /** The VLAN id, from 0 to 4095. */
  get id(): number {
    return this.uint16(2) & 0xfff;
  }

  /** The priority, from 0 to 7. */
  get priority(): number {
    return this.uint8(2) >> 5;
  }
}

/** An ARP packet for IPv4 over Ethernet. */
export class ArpView extends HeaderView {
  /** Whether the packet is a request, a reply, or another operation. */
  get operation(): 'request' | 'reply' | 'other' {
    const code = this.uint16(arpField.operation);
    if (code === arpOperation.request) return 'request';
    return code === arpOperation.reply ? 'reply' : 'other';
  }

  /** The sender's MAC address. */
  get senderMac(): string {
    return macAt(this.bytes, this.offset + arpField.senderMac);
  }

  /** The sender's IPv4 address. */
  get senderIp(): string {
    return formatIpv4(this.bytes, this.offset + arpField.senderIp);
  }

  /** The target's MAC address. */
  get targetMac(): string {
    return macAt(this.bytes, this.offset + arpField.targetMac);
  }

  /** The target's IPv4 address. */
  get targetIp(): string {
    return formatIpv4(this.bytes, this.offset + arpField.targetIp);
  }
}

export function holdsArp(bytes: Uint8Array, at: number, end = bytes.length): boolean {
  return (
    at + ARP_LENGTH <= end &&
    (readUint16(bytes, at) === ARP_ETHERNET || readUint16(bytes, at) === ARP_IEEE_802) &&
    readUint16(bytes, at + 2) === etherType.ipv4 &&
    bytes[at + 4] === MAC_LENGTH &&
    bytes[at + 5] === 4
  );
}
