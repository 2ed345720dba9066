import {
  fold,
  ipChecksumIsRight,
  omitsUdpChecksum,
  onesComplementSum,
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
import { ICMP_MESSAGE_HEADER } from '../packet/icmp.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  isGroupMac,
  isUnicast,
  readMac,
  readUint32,
} from './address.js';
import type { HostCounters, HostDrops } from './counters.js';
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

const VLAN_ID_MASK = 0xfff;
const NO_SENDER = -1;

export interface UdpListener {
  readonly listening: boolean;
  /** Whether to accept datagrams with any IP addresses, as DHCP must before it has a lease. */
  readonly anyAddress?: boolean;
  deliver(data: Uint8Array, from: number, fromPort: number): void;
}

/** The reason that a frame was dropped, or undefined if it was accepted. */
type HostDropReason = keyof HostDrops | undefined;

/** The host's IP input. It validates frames, answers ARP and pings, and delivers UDP by port. */
export class IpInput {
  readonly ports = new Map<number, UdpListener>();
  readonly #output: IpOutput;
  readonly #counters: HostCounters;
  readonly #layers = new Layers();
  /** The source MAC address of the frame being processed. */
  #sourceMac = 0;
  #isLinkBroadcast = false;
  #lastSender = NO_SENDER;

  constructor(output: IpOutput, counters: HostCounters) {
    this.#output = output;
    this.#counters = counters;
  }

  receive(frame: Uint8Array): void {
    const reason = this.#receiveEthernet(frame);
    if (reason !== undefined) this.#counters.dropped[reason]++;
  }

  #receiveEthernet(received: Uint8Array): HostDropReason {
    if (received.length < ETHERNET_HEADER) return 'malformed';
    const to = readMac(received, 0);
    this.#isLinkBroadcast = to === BROADCAST_MAC;
    if (to !== this.#output.mac && !this.#isLinkBroadcast) return 'notForUs';
    this.#sourceMac = readMac(received, SOURCE_MAC);
    if (isGroupMac(this.#sourceMac)) return 'malformed';
    // Skipping 4 bytes puts every field after the MAC addresses at its offset in an untagged frame.
    const frame = hasPriorityTag(received) ? received.subarray(VLAN_TAG) : received;
    const layers = this.#layers.parse(frame, 0, frame.length);
    if (layers.l3 !== ETHERNET_HEADER) return 'unsupported';
    if (layers.etherType === etherType.ipv4) return this.#receiveIp(frame);
    return layers.etherType === etherType.arp ? this.#receiveArp(frame) : 'unsupported';
  }

  #receiveArp(frame: Uint8Array): HostDropReason {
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
    if (!forUs && !output.neighbours.isCachedOrPending(sender.ip)) return 'notForUs';
    if (forUs && operation === arp.request) output.sendOwnFrame(arpFrame(output, sender));
    // An ARP probe (RFC 5227) has no sender IP address to learn.
    if (isUnicast(sender.ip) && !conflict) output.neighbours.learn(sender.ip, sender.mac);
    return undefined;
  }

  #receiveIp(frame: Uint8Array): HostDropReason {
    const layers = this.#layers;
    if (layers.ipVersion !== 4 || !layers.complete) return 'malformed';
    if (!ipChecksumIsRight(frame, 0, layers)) return 'badChecksum';
    const { network } = this.#output;
    const from = readUint32(frame, IP_SOURCE);
    const to = readUint32(frame, IP_DESTINATION);
    // A broadcast frame must hold a broadcast packet (RFC 1122, 3.3.6).
    const unicast = to === network?.ip && !this.#isLinkBroadcast;
    const forUs = unicast || to === BROADCAST_IP || network?.isBroadcast(to);
    if (!forUs && !this.#takesAnyAddress(frame)) return 'notForUs';
    if (layers.fragment) return 'fragment';
    if (layers.protocol !== ipProtocol.udp && layers.protocol !== ipProtocol.icmp)
      return 'unsupported';
    if (layers.l4 === 0) return 'malformed';
    if (!this.#isValidSource(from, unicast) && !this.#takesAnyAddress(frame)) return 'malformed';
    if (layers.protocol === ipProtocol.udp) return this.#receiveUdp(frame, from, unicast);
    return unicast ? this.#receiveIcmp(frame, from) : 'notForUs';
  }

  #takesAnyAddress(frame: Uint8Array): boolean {
    return this.#layers.carries(ipProtocol.udp) && this.#listener(frame)?.anyAddress === true;
  }

  #isValidSource(from: number, unicast: boolean): boolean {
    const { network, mac } = this.#output;
    // 0.0.0.0 is valid only in a broadcast, from a DHCP client with no address yet.
    if (!isUnicast(from)) return from === ANY_IP && !unicast;
    // Refuse our own IP address from another MAC address: an echo reply to it would loop for ever.
    if (from === network?.ip) return this.#sourceMac === mac;
    return !network?.isBroadcast(from);
  }

  #receiveIcmp(frame: Uint8Array, from: number): HostDropReason {
    const { l4, ipEnd } = this.#layers;
    if (ipEnd - l4 < ICMP_MESSAGE_HEADER) return 'malformed';
    if (!transportChecksumIsRight(frame, 0, this.#layers)) return 'badChecksum';
    if (frame[l4] !== ECHO_REQUEST || frame[l4 + 1] !== 0) return 'unsupported';
    const output = this.#output;
    this.#recordSender(from, true);
    output.route(echoReplyFrame(output, from, frame.subarray(l4, ipEnd)), from, {
      ready: (reply) => {
        if (output.sendOwnFrame(reply)) this.#counters.pingsAnswered++;
      },
      failed() {},
    });
    return undefined;
  }

  #receiveUdp(frame: Uint8Array, from: number, unicast: boolean): HostDropReason {
    const { l4, ipEnd } = this.#layers;
    const length = readUint16(frame, l4 + 4);
    if (length < UDP_HEADER || l4 + length > ipEnd) return 'malformed';
    if (!omitsUdpChecksum(frame, 0, this.#layers)) {
      // The checksum covers the UDP length, which may end before the IP packet does.
      const end = l4 + length;
      const addresses = fold(from) + fold(readUint32(frame, IP_DESTINATION));
      if (!transportSumIsRight(this.#layers, onesComplementSum(frame, l4, end), addresses, end))
        return 'badChecksum';
    }
    const listener = this.#listener(frame);
    if (!listener?.listening) return 'noListener';
    this.#recordSender(from, unicast);
    // The constructor costs half as much as `subarray`.
    const data = new Uint8Array(
      frame.buffer,
      frame.byteOffset + l4 + UDP_HEADER,
      length - UDP_HEADER,
    );
    listener.deliver(data, from, readUint16(frame, l4));
    return undefined;
  }

  #listener(frame: Uint8Array): UdpListener | undefined {
    return this.ports.get(readUint16(frame, this.#layers.l4 + 2));
  }

  /**
   * Records the sender's MAC address, so that a reply need not wait for ARP. The ARP answer could
   * be stuck in an RX queue that the waiting reply has paused. A gateway's address is learned only
   * from ARP, because a packet from another subnet may come through a different router, or through
   * none.
   */
  #recordSender(from: number, unicast: boolean): void {
    // Packets come in runs from one sender, and one update for each run keeps its entry fresh. A
    // microtask ends the run.
    if (from === this.#lastSender) return;
    if (this.#lastSender === NO_SENDER) queueMicrotask(() => (this.#lastSender = NO_SENDER));
    this.#lastSender = from;
    const { network, neighbours } = this.#output;
    if (network === undefined || !isUnicast(from) || from === network.ip) return;
    const hop = network.nextHop(from);
    if (hop === undefined) return;
    const mac = this.#sourceMac;
    if (unicast) neighbours.confirm(hop, mac);
    if (neighbours.isResolved(hop)) return;
    const isPeer = !network.isGateway(hop);
    if (unicast && isPeer) neighbours.learn(from, mac);
    else if (unicast || isPeer) neighbours.noteReturnPath(from, mac);
  }
}

/**
 * Whether the frame has a tag with VLAN id 0. Such a tag gives only a priority, and the frame
 * counts as untagged (802.1Q).
 */
function hasPriorityTag(frame: Uint8Array): boolean {
  return (
    isVlanType(readUint16(frame, ETHER_TYPE_OFFSET)) &&
    frame.length >= ETHERNET_HEADER + VLAN_TAG &&
    (readUint16(frame, ETHERNET_HEADER) & VLAN_ID_MASK) === 0
  );
}
