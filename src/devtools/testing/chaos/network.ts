// The hosts around an app in chaos. They answer its ARP requests and neighbour solicitations, and
// the ones behind `output` reply to what it forwards.
import { parseIp, parseMacNumber, readIpv6, ipText } from '../../../host/address.js';
import { ndpType, neighbourAdvertisement } from '../../../host/ndp-messages.js';
import { buildArp, buildEcho, buildTcp, buildUdp } from '../../../packet/builders.js';
import { flowKey } from '../../../packet/flow-key.js';
import { headersOf } from '../../../packet/headers.js';
import { rewrite } from '../../../packet/rewrite/rewrite.js';
import type { Clock } from '../../../util/clock.js';
import { carriedHash } from '../app/addressees.js';
import type { Dut } from '../dut.js';
import { contentHash } from '../watch/hashes.js';

/** The MAC address of every neighbour that has sent no traffic, such as a gateway. */
const GATEWAY_MAC = '02:00:00:00:00:fe';
/** A host repeats an unanswered lookup within this time, or else gives up. */
const LOOKUP_RETRY_MS = 2000;
const STRANGER = { 4: '203.0.113.250', 6: '2001:db8:ffff::fa' } as const;
const MAX_LATE_REPLIES = 32;
const NDP_TARGET_OFFSET = 8;

export class ChaosNetwork {
  readonly #macs = new Map<string, string>();
  /** How many frames with each payload have gone in and had no reply. It keeps replies from looping. */
  readonly #unanswered = new Map<string, number>();

  /** The latest reply of each of the latest flows. */
  readonly #lastReplies = new Map<string | undefined, Uint8Array>();

  /** `duts` are the devices whose wires chaos has to itself. */
  constructor(duts: readonly Dut[], clock: Clock) {
    for (const dut of duts) {
      this.#watchLookups(dut, clock);
      dut.core.port.sent$.subscribe((frame) => {
        const neighbourReply = this.#neighbourReplyTo(frame);
        const reply = neighbourReply ?? (dut.name === 'output' && this.#echoOf(frame));
        if (!reply) return;
        // The app may only have passed on a request that was junk, and then so is the answer.
        if (neighbourReply && duts.some(({ log }) => log.junk.size > 0))
          dut.log.junk.add(contentHash(reply));
        if (!neighbourReply) this.#remember(reply);
        void dut.arrivals.arrive([reply]);
      });
    }
  }

  /** Records a frame of ordinary traffic, whose sender then exists and awaits a reply. */
  noteTraffic(frame: Uint8Array): void {
    const [{ ethernet, ip }, payload] = [headersOf(frame), carriedHash(frame)];
    if (ip) this.#macs.set(ip.source, ethernet!.source);
    if (payload) this.#unanswered.set(payload, (this.#unanswered.get(payload) ?? 0) + 1);
  }

  /** One more reply for each of the latest flows, which an app must still know after its faults. */
  get lateReplies(): Uint8Array[] {
    return [...this.#lastReplies.values()];
  }

  #remember(reply: Uint8Array): void {
    const [replies, flow] = [this.#lastReplies, flowKey(reply)];
    replies.delete(flow);
    if (replies.set(flow, reply).size > MAX_LATE_REPLIES)
      replies.delete(replies.keys().next().value);
  }

  /** Every lookup is answered, so one that the app repeats has been lost to a fault. */
  #watchLookups({ log }: Dut, clock: Clock): void {
    const askedAt = new Map<string, number>();
    log.appSent$.subscribe(({ hash, data }) => {
      if (this.#neighbourReplyTo(data) === undefined) return;
      const isRepeat = clock.now() - (askedAt.get(hash) ?? -Infinity) <= LOOKUP_RETRY_MS;
      if (isRepeat) log.lookupsFailUntil = clock.now() + LOOKUP_RETRY_MS;
      askedAt.set(hash, clock.now());
    });
  }

  #neighbourReplyTo(frame: Uint8Array): Uint8Array | undefined {
    const { ethernet, arp, ipv6, icmp } = headersOf(frame);
    const macOf = (ip: string): string => this.#macs.get(ip) ?? GATEWAY_MAC;
    // A reply to a probe or an announcement would tell the app that its address is taken.
    if (arp?.operation === 'request' && ![arp.targetIp, '0.0.0.0'].includes(arp.senderIp)) {
      const from = { mac: macOf(arp.targetIp), ip: arp.targetIp };
      return buildArp({ operation: 'reply', from, to: { mac: arp.senderMac, ip: arp.senderIp } });
    }
    if (!ipv6 || icmp?.type !== ndpType.solicitation || ipv6.source === '::') return undefined;
    const target = readIpv6(ipv6.payload, NDP_TARGET_OFFSET);
    return neighbourAdvertisement(
      { mac: parseMacNumber(macOf(ipText(target))), ip: target },
      { mac: parseMacNumber(ethernet!.source), ip: parseIp(ipv6.source) as bigint },
    );
  }

  #echoOf(frame: Uint8Array): Uint8Array | undefined {
    const [hash = '', { ethernet, ip, udp, tcp, icmp, vlan }] = [
      carriedHash(frame),
      headersOf(frame),
    ];
    const unanswered = this.#unanswered.get(hash) ?? 0;
    const isToGroup = (frame[0]! & 1) === 1;
    if (unanswered === 0 || isToGroup || ip!.isFragment) return undefined;
    this.#unanswered.set(hash, unanswered - 1);
    const { sourcePort = 0, destinationPort = 0, payload } = udp ?? tcp ?? { payload: undefined };
    const fields = {
      from: { mac: ethernet!.destination, ip: ip!.destination, port: destinationPort },
      to: { mac: ethernet!.source, ip: ip!.source, port: sourcePort },
      vlan: vlan?.id,
    };
    if (icmp) return buildEcho({ ...fields, ...icmp.echo, kind: 'reply' });
    if (tcp === undefined) return buildUdp({ ...fields, payload });
    const isSyn = tcp.flags.includes('syn');
    return buildTcp({
      ...fields,
      payload,
      flags: isSyn ? ['syn', 'ack'] : ['ack'],
      sequence: tcp.acknowledgment,
      acknowledgment: (tcp.sequence + tcp.payload.length + Number(isSyn)) >>> 0,
    });
  }
}

/** Returns a copy of a frame that goes the other way, from a stranger, so that it is no reply. */
export function reversed(frame: Uint8Array): Uint8Array {
  const { ethernet, ip, ipv4, udp, tcp } = headersOf(frame);
  const [copy, ports] = [frame.slice(), udp ?? tcp];
  const stranger = ip && STRANGER[ipv4 ? 4 : 6];
  rewrite(copy, {
    from: { mac: GATEWAY_MAC, ip: stranger, port: ports?.destinationPort },
    to: { mac: ethernet?.source, ip: ip?.source, port: ports?.sourcePort },
  });
  return copy;
}
