// Makes the frames that any real network delivers now and then, and that an app must survive.
import { fragmentsOf } from '../../../host/fragments.js';
import { MIN_FRAME_LENGTH } from '../../../hw/datapath/frames.js';
import {
  buildArp,
  buildEcho,
  buildEthernet,
  buildTcp,
  buildUdp,
} from '../../../packet/builders.js';
import { fillChecksums } from '../../../packet/checksum.js';
import { ETHERNET_HEADER, etherType } from '../../../packet/ethernet.js';
import { headersOf } from '../../../packet/headers.js';
import { buildIcmpError } from '../../../packet/icmp-error.js';
import { IPV6_NEXT_HEADER, Layers } from '../../../packet/layers.js';
import { fillLengthsAndChecksums } from '../../../packet/segment.js';
import { pushVlan } from '../../../packet/vlan.js';
import type { SeededRandom } from '../seeded-random.js';
import type { JunkKind } from './actions.js';

/** Few enough for the smallest RX ring to take at once. */
const FRAMES = 40;
const LLDP = 0x88cc;
const IPV4_PROTOCOL = 9;
/** GRE, ESP, OSPF and SCTP. */
const OTHER_IP_PROTOCOLS = [47, 50, 89, 132];

type Maker = (rng: SeededRandom, next: () => Uint8Array) => Uint8Array[];

/** Most junk is made from the app's own traffic, by `next`, so that it gets past the app's filters. */
export function junkFrames(
  kind: JunkKind,
  rng: SeededRandom,
  next: () => Uint8Array,
): Uint8Array[] {
  const frames: Uint8Array[] = [];
  while (frames.length < FRAMES) frames.push(...makers[kind](rng, () => next().slice()));
  // No gVNIC can send a shorter frame, so a forwarder would not meet one.
  return frames.filter(({ length }) => length >= MIN_FRAME_LENGTH);
}

const makers: Record<JunkKind, Maker> = {
  truncated(rng, next) {
    const frame = next();
    const { payload } = layersOf(frame);
    const upTo = (end: number): number =>
      rng.between(ETHERNET_HEADER, Math.max(ETHERNET_HEADER, end));
    if (payload === 0 || rng.pick(true, false))
      return [frame.slice(0, upTo(Math.min(frame.length - 1, payload + 8)))];
    // This packet is valid, and only the message inside it is cut short.
    const cut = frame.slice(
      0,
      Math.min(frame.length, payload + rng.pick(0, 1, rng.between(2, 24))),
    );
    fillLengthsAndChecksums(cut);
    return [cut];
  },

  malformed(rng, next) {
    const frame = next();
    const layers = layersOf(frame);
    const inPayload = layers.payload > 0 && layers.payload < frame.length && rng.pick(true, false);
    const [first, last] = inPayload
      ? [layers.payload, Math.min(frame.length, layers.payload + 48) - 1]
      : [ETHERNET_HEADER - 2, (layers.payload || frame.length) - 1];
    for (let edits = rng.between(1, 4); edits > 0; edits--)
      frame[rng.between(first, last)] = rng.pick(0, 0xff, 0xc0, rng.between(0, 255));
    // With right checksums, the frame gets past a network stack and into the app's own parser.
    const edited = layersOf(frame);
    if (edited.payload > 0 && (inPayload || rng.pick(true, false))) fillChecksums(frame, edited);
    return [frame];
  },

  fragments(rng, next) {
    const frame = next();
    const { l3, l4, ipEnd, payload } = layersOf(frame);
    if (l3 !== ETHERNET_HEADER || payload === 0) return makers.truncated(rng, next);
    const headers = l4 - l3 + (frame[l3]! >> 4 === 6 ? 8 : 0);
    const step = 8 * Math.max(1, Math.ceil((ipEnd - l4) / rng.pick(16, 24)));
    const pieces = fragmentsOf(frame.subarray(0, ipEnd), headers + step, rng.between(1, 0xffff));
    return rng.pick(pieces, pieces.toReversed(), pieces.slice(0, 1), pieces.slice(-1));
  },

  'other-protocols'(rng, next) {
    const frame = next();
    const { ethernet, ip } = headersOf(frame);
    if (ethernet === undefined) return [frame];
    const ends = (source: string, destination: string) => ({
      from: { mac: ethernet.source, ip: source, port: rng.between(1, 0xffff) },
      to: { mac: ethernet.destination, ip: destination, port: rng.between(1, 0xffff) },
    });
    const [ipv4, ipv6] = [ends('192.0.2.201', '192.0.2.202'), ends('2001:db8::c9', '2001:db8::ca')];
    const own = ip ? ends(ip.source, ip.destination) : ipv4;
    const payload = Uint8Array.from({ length: rng.between(0, 40) }, () => rng.between(0, 255));
    const other = rng.pick<() => Uint8Array | undefined>(
      () => buildArp({ operation: 'request', from: ipv4.from, to: { ip: ipv4.to.ip } }),
      () => buildEthernet({ ...own, etherType: rng.pick(LLDP, etherType.ipv4, 46), payload }),
      () => buildEcho({ ...own, payload }),
      () => buildTcp({ ...own, flags: rng.pick(['syn'], ['rst'], ['fin', 'ack']) }),
      () => buildUdp({ ...rng.pick(own, ipv4, ipv6), payload, ttl: rng.pick(0, 1, 64) }),
      () =>
        buildIcmpError({ kind: 'time-exceeded', about: buildUdp({ from: own.to, to: own.from }) }),
      () => pushVlan(buildUdp({ ...own, payload }), { id: rng.between(1, 4094) }),
      () => withIpProtocol(buildUdp({ ...own, payload }), rng.pick(...OTHER_IP_PROTOCOLS)),
    )();
    return other ? [other] : [];
  },
};

function layersOf(frame: Uint8Array): Layers {
  return new Layers().parse(frame, 0, frame.length);
}

function withIpProtocol(frame: Uint8Array, protocol: number): Uint8Array {
  const { l3, ipVersion } = layersOf(frame);
  frame[l3 + (ipVersion === 4 ? IPV4_PROTOCOL : IPV6_NEXT_HEADER)] = protocol;
  fillChecksums(frame, layersOf(frame));
  return frame;
}
