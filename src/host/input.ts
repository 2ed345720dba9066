// The host's IP input. It validates each frame, and delivers UDP by port. ARP and neighbour discovery
// go on to neighbour-input.ts, other ICMP to icmp.ts, and fragments to reassembly.ts.
import {
  fold,
  ipChecksumIsRight,
  onesComplementSum,
  sumAddresses,
  transportChecksumIsRight,
  transportSumIsRight,
  UDP_CHECKSUM,
} from '../packet/checksum.js';
import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  etherType,
  isVlanType,
  VLAN_TAG,
} from '../packet/ethernet.js';
import { echoType, ICMP_MESSAGE_HEADER, icmpProtocolOf } from '../packet/icmp.js';
import { ipProtocol, Layers, readUint16, UDP_HEADER } from '../packet/layers.js';
import { MAX_VLAN_ID } from '../packet/vlan.js';
import type { Clock } from '../util/clock.js';
import {
  BROADCAST_IP,
  BROADCAST_MAC,
  isGroupMac,
  isIpv6,
  isUnicast,
  readIpv6,
  readMac,
  readUint32,
  type Ip,
} from './address.js';
import type { DropReason, HostCounters } from './counters.js';
import { readFragment } from './fragments.js';
import {
  IP_DESTINATION,
  IP_SOURCE,
  ipFrame,
  IPV6_DESTINATION,
  IPV6_HOP_LIMIT,
  IPV6_SOURCE,
  SOURCE_MAC,
} from './frames.js';
import { Icmp } from './icmp.js';
import { NDP_HOP_LIMIT, ndpType } from './ndp-messages.js';
import { NeighbourInput } from './neighbour-input.js';
import type { IpOutput } from './output.js';
import { Reassembler } from './reassembly.js';

const NO_SENDER = -1;
const IPV6_GROUP_MAC = 0x3333;

export interface UdpListener {
  readonly listening: boolean;
  /** Whether to accept datagrams with any IP addresses, as DHCP must before it has a lease. */
  readonly anyAddress?: boolean;
  /** Whether a full consumer is holding the socket. */
  readonly isHeld?: boolean;
  /** Whether the host chose the port. No other thread may then have a socket on it. */
  readonly isEphemeral?: boolean;
  deliver(data: Uint8Array, from: Ip, fromPort: number, to: Ip): void;
}

/**
 * What became of a frame. It is undefined for a frame that the host had another use for, and
 * `forPrimary` if a host in a worker leaves the frame to the main thread. A `forged` frame must not
 * reach the kernel.
 */
export type InputOutcome = DropReason | 'delivered' | 'forPrimary' | 'forged' | undefined;

export function isDrop(outcome: InputOutcome): outcome is DropReason {
  return (
    outcome !== 'delivered' &&
    outcome !== undefined &&
    outcome !== 'forPrimary' &&
    outcome !== 'forged'
  );
}

export class IpInput {
  readonly ports = new Map<number, UdpListener>();
  /** On the main thread: the ports that are open in workers. */
  readonly workerPorts = new Map<number, UdpListener>();
  /** In a worker: says whether the main thread has a use for a datagram that no socket here takes. */
  primary: { wants(port: number): boolean } | undefined;
  /** If false, the frames' source cannot be paused, so a socket that is held gets no datagram. */
  canPause = true;
  readonly neighbours: NeighbourInput;
  readonly reassembler: Reassembler;
  /** Whether a datagram for a closed port is answered with an ICMP error now. */
  refusesClosedPorts = (): boolean => false;

  readonly #output: IpOutput;
  readonly #icmp: Icmp;
  readonly #layers = new Layers();
  /** The source MAC address of the frame being processed. */
  #sourceMac = 0;
  #isToGroupMac = false;
  #lastSender: Ip = NO_SENDER;

  constructor(output: IpOutput, counters: HostCounters, clock: Clock) {
    this.#output = output;
    this.#icmp = new Icmp(output, counters, clock);
    this.neighbours = new NeighbourInput(output, counters);
    this.reassembler = new Reassembler(clock, counters.dropped, (firstFrame) =>
      this.#icmp.sendError('reassembly-timeout', firstFrame),
    );
  }

  receive(received: Uint8Array): InputOutcome {
    if (received.length < ETHERNET_HEADER) return 'malformed';
    const { mac, network } = this.#output;
    const to = readMac(received, 0);
    this.#isToGroupMac = to !== mac;
    if (
      to !== mac &&
      to !== BROADCAST_MAC &&
      !(readUint16(received, 0) === IPV6_GROUP_MAC && network?.hasIpv6)
    )
      return 'notForUs';
    this.#sourceMac = readMac(received, SOURCE_MAC);
    if (isGroupMac(this.#sourceMac)) return 'malformed';
    // Skipping 4 bytes puts every field after the MAC addresses at its offset in an untagged frame.
    const frame = hasPriorityTag(received) ? received.subarray(VLAN_TAG) : received;
    const layers = this.#layers.parse(frame, 0, frame.length);
    if (layers.l3 !== ETHERNET_HEADER) return 'unsupported';
    if (layers.etherType === etherType.ipv4) return this.#receiveIpv4(frame, received);
    if (layers.etherType === etherType.ipv6 && network?.hasIpv6)
      return this.#receiveIpv6(frame, received);
    if (layers.etherType !== etherType.arp) return 'unsupported';
    return this.primary ? 'forPrimary' : this.neighbours.receiveArp(frame);
  }

  listenerOn(port: number): UdpListener | undefined {
    return this.ports.get(port) ?? this.workerPorts.get(port);
  }

  #receiveIpv4(frame: Uint8Array, received: Uint8Array): InputOutcome {
    const layers = this.#layers;
    if (layers.ipVersion !== 4 || !layers.complete) return 'malformed';
    if (!ipChecksumIsRight(frame, 0, layers)) return 'badChecksum';
    return this.#receiveIp(
      frame,
      received,
      readUint32(frame, IP_SOURCE),
      readUint32(frame, IP_DESTINATION),
    );
  }

  #receiveIpv6(frame: Uint8Array, received: Uint8Array): InputOutcome {
    const layers = this.#layers;
    if (layers.ipVersion !== 6 || !layers.complete || layers.protocol < 0) return 'malformed';
    return this.#receiveIp(
      frame,
      received,
      readIpv6(frame, IPV6_SOURCE),
      readIpv6(frame, IPV6_DESTINATION),
    );
  }

  /** `received` is the frame with any priority tag still in it, which an ICMP error needs. */
  #receiveIp(frame: Uint8Array, received: Uint8Array, from: Ip, to: Ip): InputOutcome {
    const layers = this.#layers;
    const { network, kernel } = this.#output;
    // The kernel would deliver the reply to our own address, and an echo server would never stop.
    if (kernel && (layers.fragment || layers.protocol === ipProtocol.udp) && network?.owns(from))
      return 'forged';
    // A broadcast frame must hold a broadcast packet (RFC 1122, 3.3.6).
    const unicast = !this.#isToGroupMac && network !== undefined && network.owns(to);
    const forUs = unicast || to === BROADCAST_IP || network?.isGroup(to);
    if (!forUs && !this.#takesAnyAddress(frame)) return 'notForUs';
    if (layers.fragment) return this.#receiveFragment(frame, received, from, to, unicast);
    const isUdp = layers.protocol === ipProtocol.udp;
    if (!isUdp && layers.protocol !== icmpProtocolOf(layers.ipVersion)) return 'unsupported';
    if (layers.l4 === 0) return 'malformed';
    if (!this.#isValidSource(from, unicast) && !this.#takesAnyAddress(frame)) return 'malformed';
    if (isUdp) return this.#receiveUdp(frame, received, from, to, unicast);
    return unicast || isIpv6(to) ? this.#receiveIcmp(frame, from, to, unicast) : 'notForUs';
  }

  #takesAnyAddress(frame: Uint8Array): boolean {
    const layers = this.#layers;
    return (
      layers.ipVersion === 4 &&
      layers.carries(ipProtocol.udp) &&
      this.#listener(frame)?.anyAddress === true
    );
  }

  #isValidSource(from: Ip, unicast: boolean): boolean {
    const { network, mac } = this.#output;
    // A host with no address yet may send only to a group, as in DHCP or neighbour discovery.
    if (!isUnicast(from)) return !from && !unicast;
    // Refuse our own IP address from another MAC address: an echo reply to it would loop for ever.
    if (network?.owns(from)) return this.#sourceMac === mac;
    return !network?.isGroup(from);
  }

  #receiveFragment(
    frame: Uint8Array,
    received: Uint8Array,
    from: Ip,
    to: Ip,
    unicast: boolean,
  ): InputOutcome {
    const fragment = readFragment(frame, this.#layers);
    if (fragment === undefined || !this.#isValidSource(from, unicast)) return 'malformed';
    if (this.primary) return 'forPrimary';
    // The kernel reassembles for a shared host, since a later fragment does not say whose it is.
    if (this.#output.kernel) return this.#recordSender(from, unicast);
    const packet = this.reassembler.add(from, to, fragment, unicast ? received : undefined);
    if (packet === undefined) return undefined;
    const whole = ipFrame({ mac: this.#sourceMac, ip: from }, to, packet.protocol, packet.length);
    whole.set(received.subarray(0, SOURCE_MAC));
    for (const { offset, data } of packet.fragments)
      whole.set(data, whole.length - packet.length + offset);
    // The new header's hop limit is not 255, so neighbour discovery in fragments fails (RFC 6980).
    const layers = this.#layers.parse(whole, 0, whole.length);
    return layers.fragment || layers.protocol < 0
      ? 'malformed'
      : this.#receiveIp(whole, whole, from, to);
  }

  #receiveIcmp(frame: Uint8Array, from: Ip, to: Ip, unicast: boolean): InputOutcome {
    const layers = this.#layers;
    const message = frame.subarray(layers.l4, layers.ipEnd);
    if (message.length < ICMP_MESSAGE_HEADER) return 'malformed';
    if (!transportChecksumIsRight(frame, 0, layers)) return 'badChecksum';
    const type = message[0]!;
    const isPing = type === echoType[isIpv6(from) ? 6 : 4].request;
    if (this.primary && !isPing) return 'forPrimary';
    if (isIpv6(from) && type >= ndpType.routerAdvertisement && type <= ndpType.advertisement) {
      if (frame[IPV6_HOP_LIMIT] !== NDP_HOP_LIMIT) return 'malformed';
      return this.neighbours.receiveNdp(message, { mac: this.#sourceMac, ip: from });
    }
    if (!isPing)
      return this.#icmp.receiveError(frame, (port) => this.listenerOn(port) !== undefined);
    if (message[1] !== 0 || this.#output.kernel) return 'unsupported';
    this.#recordSender(from, unicast);
    this.#icmp.answerPing(message, from, to);
    return undefined;
  }

  #receiveUdp(
    frame: Uint8Array,
    received: Uint8Array,
    from: Ip,
    to: Ip,
    unicast: boolean,
  ): InputOutcome {
    const layers = this.#layers;
    const { l4, ipEnd } = layers;
    const length = readUint16(frame, l4 + 4);
    if (length < UDP_HEADER || l4 + length > ipEnd) return 'malformed';
    if (readUint16(frame, l4 + UDP_CHECKSUM) !== 0) {
      // The checksum covers the UDP length, which may end before the IP packet does.
      const end = l4 + length;
      const addresses = isIpv6(from)
        ? sumAddresses(frame, 0, layers)
        : fold(from) + fold(to as number);
      if (!transportSumIsRight(layers, onesComplementSum(frame, l4, end), addresses, end))
        return 'badChecksum';
    } else if (isIpv6(from)) return 'badChecksum';
    const listener = this.#listener(frame);
    if (listener === undefined && unicast && this.refusesClosedPorts())
      this.#icmp.sendError('port-unreachable', received);
    if (!listener?.listening)
      return this.primary?.wants(readUint16(frame, l4 + 2)) ? 'forPrimary' : 'noListener';
    if (!this.canPause && listener.isHeld) return 'overflow';
    this.#recordSender(from, unicast);
    // The constructor costs half as much as `subarray`.
    const data = new Uint8Array(
      frame.buffer,
      frame.byteOffset + l4 + UDP_HEADER,
      length - UDP_HEADER,
    );
    listener.deliver(data, from, readUint16(frame, l4), to);
    return 'delivered';
  }

  #listener(frame: Uint8Array): UdpListener | undefined {
    return this.listenerOn(readUint16(frame, this.#layers.l4 + 2));
  }

  /**
   * Records the sender's MAC address, so that a reply need not wait for ARP. The ARP answer could
   * be stuck in an RX queue that the waiting reply has paused. A gateway's address is learned only
   * from ARP, because a packet from another subnet may come through a different router, or through
   * none.
   */
  #recordSender(from: Ip, unicast: boolean): undefined {
    // Packets come in runs from one sender, and one update for each run keeps its entry fresh. A
    // microtask ends the run.
    if (from === this.#lastSender) return;
    if (this.#lastSender === NO_SENDER) queueMicrotask(() => (this.#lastSender = NO_SENDER));
    this.#lastSender = from;
    const { network, neighbours, kernel } = this.#output;
    if (network === undefined || !isUnicast(from) || network.owns(from)) return;
    const mac = this.#sourceMac;
    const hop = network.nextHop(from);
    // A second NIC often has no default route, and its server must still answer other subnets.
    if (hop === undefined) {
      if (kernel && unicast) neighbours.noteReturnPath(from, mac);
      return;
    }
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
    (readUint16(frame, ETHERNET_HEADER) & MAX_VLAN_ID) === 0
  );
}
