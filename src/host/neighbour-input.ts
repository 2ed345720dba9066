// Takes in ARP and IPv6 neighbour discovery. The host always learns from them, and answers them
// unless the kernel does.
import { readUint16 } from '../packet/layers.js';
import { holdsArp } from '../packet/views/link.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import {
  ALL_NODES,
  groupMacOf,
  isGroupMac,
  isLinkLocal,
  isUnicast,
  readIpv6,
  readMac,
  readUint32,
} from './address.js';
import type { DropReason, HostCounters } from './counters.js';
import { arp, arpFrame, type MacAndIp } from './frames.js';
import {
  advertisementFlag,
  ndpOption,
  ndpType,
  neighbourAdvertisement,
  readNdpOptions,
} from './ndp-messages.js';
import type { IpOutput } from './output.js';

/** Offsets in the ICMPv6 messages of neighbour discovery. */
const NDP = { flags: 4, lifetime: 6, target: 8, routerOptions: 16, options: 24 } as const;

/** What a router says of itself. A lifetime of 0 means that it is no default router. */
export interface RouterAdvertisement {
  readonly ip: bigint;
  readonly lifetimeMs: number;
  readonly mtu: number | undefined;
}

export class NeighbourInput {
  onRouter: ((router: RouterAdvertisement) => void) | undefined;
  readonly #output: IpOutput;
  readonly #counters: HostCounters;

  constructor(output: IpOutput, counters: HostCounters) {
    this.#output = output;
    this.#counters = counters;
  }

  receiveArp(frame: Uint8Array): DropReason | undefined {
    if (frame.length < arp.end) return 'malformed';
    if (!holdsArp(frame, ETHERNET_HEADER)) return 'unsupported';
    const operation = readUint16(frame, arp.operation);
    if (operation !== arp.request && operation !== arp.reply) return 'unsupported';
    const output = this.#output;
    const { network, neighbours, mac } = output;
    const sender = { mac: readMac(frame, arp.senderMac), ip: readUint32(frame, arp.senderIp) };
    if (!isHostMac(sender.mac)) return 'malformed';
    if (network === undefined || sender.mac === mac) return 'notForUs';
    const target = readUint32(frame, arp.targetIp);
    const forUs = network.owns(target);
    const conflict = network.owns(sender.ip);
    if (conflict) this.#counters.addressConflicts++;
    if (!forUs && !neighbours.isCachedOrPending(sender.ip)) return 'notForUs';
    if (forUs && operation === arp.request) this.#answer(arpFrame({ mac, ip: target }, sender));
    // An ARP probe (RFC 5227) has no sender IP address to learn.
    if (isUnicast(sender.ip) && !conflict) neighbours.learn(sender.ip, sender.mac);
    return undefined;
  }

  /** Takes a whole ICMPv6 message whose checksum and hop limit are right. */
  receiveNdp(message: Uint8Array, from: MacAndIp<bigint>): DropReason | undefined {
    const [type, code] = message;
    const start = type === ndpType.routerAdvertisement ? NDP.routerOptions : NDP.options;
    const options = readNdpOptions(message.subarray(start));
    if (code !== 0 || message.length < start || options === undefined) return 'malformed';
    const named = options.get(
      type === ndpType.advertisement ? ndpOption.targetMac : ndpOption.sourceMac,
    );
    const mac = named ? readMac(named, 0) : from.mac;
    if (!isHostMac(mac)) return 'malformed';
    if (mac === this.#output.mac) return 'notForUs';
    if (type === ndpType.routerAdvertisement)
      return this.#receiveRouter(message, { mac, ip: from.ip }, options.get(ndpOption.mtu));
    const target = readIpv6(message, NDP.target);
    if (!isUnicast(target)) return 'malformed';
    if (type === ndpType.solicitation)
      return this.#receiveSolicitation(target, { mac, ip: from.ip });
    return this.#receiveAdvertisement({ mac, ip: target }, message[NDP.flags]!);
  }

  #receiveSolicitation(target: bigint, sender: MacAndIp<bigint>): DropReason | undefined {
    const { network, neighbours, mac } = this.#output;
    if (!network!.owns(target)) return 'notForUs';
    // A host with no address yet is checking whether this one is taken, and hears only multicast.
    const isProbe = sender.ip === 0n;
    const to = isProbe ? { mac: groupMacOf(ALL_NODES), ip: ALL_NODES } : sender;
    this.#answer(neighbourAdvertisement({ mac, ip: target }, to));
    if (!isProbe) neighbours.learn(sender.ip, sender.mac);
    return undefined;
  }

  #receiveAdvertisement({ mac, ip }: MacAndIp<bigint>, flags: number): DropReason | undefined {
    const { network, neighbours } = this.#output;
    if (network!.owns(ip)) this.#counters.addressConflicts++;
    if (!neighbours.isCachedOrPending(ip)) return 'notForUs';
    if (flags & advertisementFlag.override || !neighbours.isResolved(ip)) neighbours.learn(ip, mac);
    else neighbours.confirm(ip, mac);
    return undefined;
  }

  #receiveRouter(
    message: Uint8Array,
    { mac, ip }: MacAndIp<bigint>,
    mtuOption: Uint8Array | undefined,
  ): DropReason | undefined {
    if (!isLinkLocal(ip)) return 'malformed';
    this.#output.neighbours.learn(ip, mac);
    this.onRouter?.({
      ip,
      lifetimeMs: 1000 * readUint16(message, NDP.lifetime),
      mtu: mtuOption && readUint32(mtuOption, 2),
    });
    return undefined;
  }

  #answer(frame: Uint8Array): void {
    if (this.#output.kernel === undefined) this.#output.sendOwnFrame(frame);
  }
}

const isHostMac = (mac: number): boolean => mac !== 0 && !isGroupMac(mac);
