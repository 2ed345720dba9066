import {
  fold,
  ipChecksumIsRight,
  omitsUdpChecksum,
  sum,
  transportChecksumIsRight,
  transportSumIsRight,
} from '../packet/checksum.js';
import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  etherType,
  isVlanType,
  VLAN_TAG,
} from '../packet/ethernet.js';
import { ipProtocol, Layers, readUint16, UDP_HEADER } from '../packet/layers.js';
import { ECHO_HEADER } from '../packet/views/transport.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  isGroupMac,
  isUnicast,
  readMac,
  readUint32,
} from './address.js';
import type { Counters, HostDrops } from './counters.js';
import {
  arp,
  arpFrame,
  ECHO_REQUEST,
  echoReplyFrame,
  IP_DESTINATION,
  IP_SOURCE,
  SOURCE_MAC,
} from './frames.js';
import type { IpOutput } from './output.js';

const VLAN_ID = 0xfff;
const NOBODY = -1;

export interface Listener {
  readonly listening: boolean;
  /** Takes datagrams whatever their IP addresses, as DHCP must before it knows the network. */
  readonly anyAddress?: boolean;
  deliver(data: Uint8Array, from: number, fromPort: number): void;
}

/** Why a frame was dropped, if it was. */
type Verdict = keyof HostDrops | undefined;

/** IP input: checks each frame once, answers ARP and pings, and hands datagrams to their port. */
export class IpInput {
  readonly ports = new Map<number, Listener>();
  readonly #output: IpOutput;
  readonly #counters: Counters;
  readonly #layers = new Layers();
  /** Of the frame in hand. */
  #sourceMac = 0;
  #linkBroadcast = false;
  #noticed = NOBODY;

  constructor(output: IpOutput, counters: Counters) {
    this.#output = output;
    this.#counters = counters;
  }

  receive(frame: Uint8Array): void {
    const verdict = this.#ethernet(frame);
    if (verdict !== undefined) this.#counters.dropped[verdict]++;
  }

  #ethernet(received: Uint8Array): Verdict {
    if (received.length < ETHERNET_HEADER) return 'malformed';
    const to = readMac(received, 0);
    this.#linkBroadcast = to === BROADCAST_MAC;
    if (to !== this.#output.mac && !this.#linkBroadcast) return 'notForUs';
    this.#sourceMac = readMac(received, SOURCE_MAC);
    if (isGroupMac(this.#sourceMac)) return 'malformed';
    // Starting a tag's length later puts all but the MAC addresses where an untagged frame has them.
    const frame = hasPriorityTag(received) ? received.subarray(VLAN_TAG) : received;
    const layers = this.#layers.parse(frame, 0, frame.length);
    if (layers.l3 !== ETHERNET_HEADER) return 'unsupported';
    if (layers.etherType === etherType.ipv4) return this.#ip(frame);
    return layers.etherType === etherType.arp ? this.#arp(frame) : 'unsupported';
  }

  #arp(frame: Uint8Array): Verdict {
    if (frame.length < arp.end) return 'malformed';
    if (arp.preamble.some((byte, at) => frame[ETHERNET_HEADER + at] !== byte)) return 'unsupported';
    const operation = readUint16(frame, arp.operation);
    if (operation !== arp.request && operation !== arp.reply) return 'unsupported';
    const output = this.#output;
    const sender = { mac: readMac(frame, arp.senderMac), ip: readUint32(frame, arp.senderIp) };
    if (isGroupMac(sender.mac) || sender.mac === 0) return 'malformed';
    if (output.network === undefined || sender.mac === output.mac) return 'notForUs';
    const forUs = readUint32(frame, arp.targetIp) === output.ip;
    const conflict = sender.ip === output.ip;
    if (conflict) this.#counters.addressConflicts++;
    if (!forUs && !output.neighbours.has(sender.ip)) return 'notForUs';
    if (forUs && operation === arp.request) output.post(arpFrame(output, sender));
    // A probe (RFC 5227) has no sender address.
    if (isUnicast(sender.ip) && !conflict) output.neighbours.learn(sender.ip, sender.mac);
    return undefined;
  }

  #ip(frame: Uint8Array): Verdict {
    const layers = this.#layers;
    if (layers.ipVersion !== 4 || !layers.complete) return 'malformed';
    if (!ipChecksumIsRight(frame, 0, layers)) return 'badChecksum';
    const { network } = this.#output;
    const from = readUint32(frame, IP_SOURCE);
    const to = readUint32(frame, IP_DESTINATION);
    // A broadcast frame must hold a broadcast packet (RFC 1122, 3.3.6).
    const unicast = to === network?.ip && !this.#linkBroadcast;
    const forUs = unicast || to === BROADCAST_IP || network?.isBroadcast(to);
    if (!forUs && !this.#takesAnyAddress(frame)) return 'notForUs';
    if (layers.fragment) return 'fragment';
    if (layers.protocol !== ipProtocol.udp && layers.protocol !== ipProtocol.icmp)
      return 'unsupported';
    if (layers.l4 === 0) return 'malformed';
    if (!this.#isValidSource(from, unicast) && !this.#takesAnyAddress(frame)) return 'malformed';
    if (layers.protocol === ipProtocol.udp) return this.#udp(frame, from, unicast);
    return unicast ? this.#icmp(frame, from) : 'notForUs';
  }

  #takesAnyAddress(frame: Uint8Array): boolean {
    return this.#layers.carries(ipProtocol.udp) && this.#listener(frame)?.anyAddress === true;
  }

  #isValidSource(from: number, unicast: boolean): boolean {
    const { network, mac } = this.#output;
    // 0.0.0.0 is valid only in a broadcast, from a DHCP client with no address yet.
    if (!isUnicast(from)) return from === ANY_IP && !unicast;
    // An echo to our own address would come back for ever.
    if (from === network?.ip) return this.#sourceMac === mac;
    return !network?.isBroadcast(from);
  }

  #icmp(frame: Uint8Array, from: number): Verdict {
    const { l4, ipEnd } = this.#layers;
    if (ipEnd - l4 < ECHO_HEADER) return 'malformed';
    if (!transportChecksumIsRight(frame, 0, this.#layers)) return 'badChecksum';
    if (frame[l4] !== ECHO_REQUEST || frame[l4 + 1] !== 0) return 'unsupported';
    const output = this.#output;
    this.#noticeSender(from, true);
    output.route(echoReplyFrame(output, from, frame.subarray(l4, ipEnd)), from, {
      ready: (reply) => {
        if (output.post(reply)) this.#counters.pingsAnswered++;
      },
      failed() {},
    });
    return undefined;
  }

  #udp(frame: Uint8Array, from: number, unicast: boolean): Verdict {
    const { l4, ipEnd } = this.#layers;
    const length = readUint16(frame, l4 + 4);
    if (length < UDP_HEADER || l4 + length > ipEnd) return 'malformed';
    if (!omitsUdpChecksum(frame, 0, this.#layers)) {
      // The checksum covers the UDP length, which may end before the IP packet does.
      const end = l4 + length;
      const addresses = fold(from) + fold(readUint32(frame, IP_DESTINATION));
      if (!transportSumIsRight(this.#layers, sum(frame, l4, end), addresses, end))
        return 'badChecksum';
    }
    const listener = this.#listener(frame);
    if (!listener?.listening) return 'noListener';
    this.#noticeSender(from, unicast);
    // Half the cost of `subarray`.
    const data = new Uint8Array(
      frame.buffer,
      frame.byteOffset + l4 + UDP_HEADER,
      length - UDP_HEADER,
    );
    listener.deliver(data, from, readUint16(frame, l4));
    return undefined;
  }

  #listener(frame: Uint8Array): Listener | undefined {
    return this.ports.get(readUint16(frame, this.#layers.l4 + 2));
  }

  /**
   * Spares a reply the wait for ARP, whose answer may be stuck behind RX that the reply holds back.
   * Only ARP names a gateway: a packet from afar may come through another router, or through none.
   */
  #noticeSender(from: number, unicast: boolean): void {
    // Traffic comes in runs from one sender, and once in a turn is enough to keep its entry fresh.
    if (from === this.#noticed) return;
    if (this.#noticed === NOBODY) queueMicrotask(() => (this.#noticed = NOBODY));
    this.#noticed = from;
    const { network, neighbours } = this.#output;
    if (network === undefined || !isUnicast(from) || from === network.ip) return;
    const hop = network.nextHop(from);
    if (hop === undefined) return;
    const mac = this.#sourceMac;
    if (unicast) neighbours.confirm(hop, mac);
    if (neighbours.knows(hop)) return;
    const isPeer = !network.isGateway(hop);
    if (unicast && isPeer) neighbours.learn(from, mac);
    else if (unicast || isPeer) neighbours.noteReturnPath(from, mac);
  }
}

/** A tag with a VLAN id of 0 gives only a priority, and the frame counts as untagged (802.1Q). */
function hasPriorityTag(frame: Uint8Array): boolean {
  return (
    isVlanType(readUint16(frame, ETHER_TYPE_OFFSET)) &&
    frame.length >= ETHERNET_HEADER + VLAN_TAG &&
    (readUint16(frame, ETHERNET_HEADER) & VLAN_ID) === 0
  );
}
