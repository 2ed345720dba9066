import { ipChecksumIsRight, sum, UDP_CHECKSUM } from '../packet/checksum.js';
import { ETHERNET_HEADER, etherType } from '../packet/ethernet.js';
import { ipProtocol, Layers, readUint16, UDP_HEADER } from '../packet/layers.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  isGroupMac,
  isUnicast,
  readMac,
  readUint32,
} from './address.js';
import type { Counters, Drops } from './counters.js';
import { CLIENT_PORT } from './dhcp/message.js';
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

const ECHO_HEADER = 8;
const GROUP_BIT = 1;
const NOBODY = -1;

export interface Listener {
  readonly listening: boolean;
  deliver(data: Uint8Array, from: number, fromPort: number): void;
}

/** Why a frame was dropped, if it was. */
type Verdict = keyof Drops | undefined;

/** IP input: checks each frame once, answers ARP and pings, and hands datagrams to their port. */
export class IpInput {
  readonly ports = new Map<number, Listener>();
  readonly #output: IpOutput;
  readonly #counters: Counters;
  readonly #layers = new Layers();
  #noticed = NOBODY;

  constructor(output: IpOutput, counters: Counters) {
    this.#output = output;
    this.#counters = counters;
  }

  receive(frame: Uint8Array): void {
    const verdict = this.#ethernet(frame);
    if (verdict !== undefined) this.#counters.dropped[verdict]++;
  }

  #ethernet(frame: Uint8Array): Verdict {
    if (frame.length < ETHERNET_HEADER) return 'malformed';
    const to = readMac(frame, 0);
    if (to !== this.#output.mac && to !== BROADCAST_MAC) return 'notForUs';
    if (frame[SOURCE_MAC]! & GROUP_BIT) return 'malformed';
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
    if (isGroupMac(sender.mac)) return 'malformed';
    if (output.network === undefined || sender.mac === output.mac) return 'notForUs';
    const forUs = readUint32(frame, arp.targetIp) === output.ip;
    if (!forUs && !output.neighbours.has(sender.ip)) return 'notForUs';
    if (forUs && operation === arp.request) output.post(arpFrame(output, sender));
    if (isUnicast(sender.ip)) output.neighbours.learn(sender.ip, sender.mac);
    return undefined;
  }

  #ip(frame: Uint8Array): Verdict {
    const layers = this.#layers;
    if (layers.ipVersion !== 4 || !layers.complete) return 'malformed';
    if (!ipChecksumIsRight(frame, 0, layers)) return 'badChecksum';
    const { network } = this.#output;
    const from = readUint32(frame, IP_SOURCE);
    const to = readUint32(frame, IP_DESTINATION);
    const unicast = to === network?.ip;
    if (!unicast && to !== BROADCAST_IP && !network?.isBroadcast(to)) {
      // A DHCP server may write to the address that it is only offering.
      const offer = !network && layers.carries(ipProtocol.udp) && this.#port(frame) === CLIENT_PORT;
      if (!offer) return 'notForUs';
    }
    if (layers.fragment) return 'fragment';
    if (layers.protocol !== ipProtocol.udp && layers.protocol !== ipProtocol.icmp)
      return 'unsupported';
    // A source of 0.0.0.0 is valid only in a broadcast, from a DHCP client with no address yet.
    const plausible = isUnicast(from) ? !network?.isBroadcast(from) : from === ANY_IP && !unicast;
    if (layers.l4 === 0 || !plausible) return 'malformed';
    if (layers.protocol === ipProtocol.udp) return this.#udp(frame, from);
    return unicast ? this.#icmp(frame, from) : 'notForUs';
  }

  #icmp(frame: Uint8Array, from: number): Verdict {
    const { l4, ipEnd } = this.#layers;
    if (ipEnd - l4 < ECHO_HEADER) return 'malformed';
    if (sum(frame, l4, ipEnd) !== 0xffff) return 'badChecksum';
    if (frame[l4] !== ECHO_REQUEST || frame[l4 + 1] !== 0) return 'unsupported';
    const output = this.#output;
    this.#noticeSender(frame, from);
    output.route(echoReplyFrame(output, from, frame.subarray(l4, ipEnd)), from, {
      ready: (reply) => {
        if (output.post(reply)) this.#counters.pingsAnswered++;
      },
      failed() {},
    });
    return undefined;
  }

  #udp(frame: Uint8Array, from: number): Verdict {
    const { l4, ipEnd } = this.#layers;
    const length = readUint16(frame, l4 + 4);
    if (length < UDP_HEADER || l4 + length > ipEnd) return 'malformed';
    if (readUint16(frame, l4 + UDP_CHECKSUM) !== 0) {
      const pseudoHeader = sum(frame, IP_SOURCE, IP_DESTINATION + 4, ipProtocol.udp + length);
      if (sum(frame, l4, l4 + length, pseudoHeader) !== 0xffff) return 'badChecksum';
    }
    const listener = this.ports.get(this.#port(frame));
    if (!listener?.listening) return 'noListener';
    this.#noticeSender(frame, from);
    // Half the cost of `subarray`.
    const data = new Uint8Array(
      frame.buffer,
      frame.byteOffset + l4 + UDP_HEADER,
      length - UDP_HEADER,
    );
    listener.deliver(data, from, readUint16(frame, l4));
    return undefined;
  }

  #port(frame: Uint8Array): number {
    return readUint16(frame, this.#layers.l4 + 2);
  }

  #noticeSender(frame: Uint8Array, from: number): void {
    // Traffic comes in runs from one sender, and once in a turn is enough to keep its entry fresh.
    if (from === this.#noticed) return;
    if (this.#noticed === NOBODY) queueMicrotask(() => (this.#noticed = NOBODY));
    this.#noticed = from;
    const { network, neighbours } = this.#output;
    const hop = from === ANY_IP ? undefined : network?.nextHop(from);
    if (hop !== undefined) neighbours.notice(hop, readMac(frame, SOURCE_MAC));
  }
}
