// Builds probes, which are pings and UDP datagrams for the guest to echo, and checks each answer.
import { buildEcho, buildUdp } from '../../packet/builders.js';
import type { FrameHeaders } from '../../packet/headers.js';
import { viewOf } from '../../util/bytes.js';
import { ECHO_PORT, GATEWAY, GUEST } from './addresses.js';

export const protocols = ['ping', 'udp'] as const;
export type Protocol = (typeof protocols)[number];

/** An IPv4 header, and the 8 bytes of either an ICMP echo header or a UDP header. */
const HEADER_BYTES = 28;
/** A payload starts with its probe's number. */
const NUMBER_BYTES = 4;
export const MIN_SIZE: number = HEADER_BYTES + NUMBER_BYTES;
/** UDP probes come from this many ports, so that RSS spreads them over the RX queues. */
const FLOWS = 16;
const FIRST_PORT = 40_000;
const PING_ID = 0x6776;

export interface ProbeSpec {
  readonly protocol: Protocol;
  /** The length of the IP packet, which is what an MTU limits. */
  readonly size: number;
  /** Probes of one protocol and flow reach one RX queue. Default: each flow in turn. */
  readonly flow?: number;
  /** Sends a wrong checksum, or in UDP the value 0, which means that there is none. */
  readonly checksum?: 'wrong' | 'absent';
}

export interface Probe extends ProbeSpec {
  readonly number: number;
  readonly frame: Uint8Array;
  /** How many correct answers have come. */
  answers: number;
}

export const describeProbe = ({ protocol, size, number, checksum }: Probe): string =>
  `probe ${number} (${protocol}, ${size} bytes${checksum ? `, checksum ${checksum}` : ''})`;

/** The probes of one boot. */
export class Probes {
  /** The protocols in which the guest has answered. */
  readonly answeredIn = new Set<Protocol>();
  answered = 0;
  /** What was wrong with the first damaged answer, as a sentence. */
  damage: string | undefined;
  /** The probes that were answered a second time, in order. */
  readonly repeated: Probe[] = [];
  readonly #all: Probe[] = [];

  get count(): number {
    return this.#all.length;
  }

  create(spec: ProbeSpec): Probe {
    const number = this.#all.length;
    const probe = { ...spec, number, frame: frameOf(spec, number), answers: 0 };
    this.#all.push(probe);
    return probe;
  }

  /** Takes any frame from the guest, and ignores one that does not claim to be an answer. */
  check(headers: FrameHeaders): void {
    const answer = answerIn(headers);
    if (answer === undefined) return;
    const { protocol, payload } = answer;
    const number = payload.length < NUMBER_BYTES ? -1 : viewOf(payload).getUint32(0);
    const probe = this.#all[number];
    if (probe?.protocol !== protocol) {
      this.damage ??= `A ${protocol} answer has a payload that no probe had.`;
      return;
    }
    const fault = payloadFault(probe, payload) ?? headerFault(headers);
    if (fault !== undefined) this.damage ??= `The answer to ${describeProbe(probe)} ${fault}.`;
    else if (++probe.answers === 1) {
      this.answered++;
      this.answeredIn.add(protocol);
    } else if (probe.answers === 2) this.repeated.push(probe);
  }
}

/** Every payload differs from every other all along, so that bytes from an old buffer show. */
function payloadOf(size: number, number: number): Uint8Array {
  const payload = new Uint8Array(size - HEADER_BYTES);
  viewOf(payload).setUint32(0, number);
  for (
    let at = NUMBER_BYTES, state = Math.imul(number + 1, 0x9e37_79b1);
    at < payload.length;
    at++
  ) {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) | 0;
    payload[at] = state >>> 24;
  }
  return payload;
}

function frameOf({ protocol, size, flow, checksum }: ProbeSpec, number: number): Uint8Array {
  const payload = payloadOf(size, number);
  // Protocols may alternate, so a flow lasts for two probes.
  const port = FIRST_PORT + ((flow ?? number >> 1) % FLOWS);
  const frame =
    protocol === 'ping'
      ? buildEcho({ from: GATEWAY, to: GUEST, id: PING_ID, sequence: number & 0xffff, payload })
      : buildUdp({ from: { ...GATEWAY, port }, to: { ...GUEST, port: ECHO_PORT }, payload });
  const checksumAt = frame.length - payload.length - (protocol === 'ping' ? 6 : 2);
  const view = viewOf(frame);
  if (checksum === 'absent') view.setUint16(checksumAt, 0);
  // The wrong value must be neither 0 nor 0xffff, which have meanings of their own.
  if (checksum === 'wrong')
    view.setUint16(checksumAt, view.getUint16(checksumAt) === 0x1234 ? 0x4321 : 0x1234);
  return frame;
}

/** An answer in fragments is no answer: it shows that the probe was above the guest's MTU. */
function answerIn({
  ipv4,
  icmp,
  udp,
}: FrameHeaders): { protocol: Protocol; payload: Uint8Array } | undefined {
  if (ipv4?.destination !== GATEWAY.ip || ipv4.isFragment) return undefined;
  const echo = icmp?.echo;
  if (echo?.kind === 'reply') return { protocol: 'ping', payload: echo.payload };
  const isEcho = udp?.sourcePort === ECHO_PORT && udp.destinationPort !== ECHO_PORT;
  return isEcho ? { protocol: 'udp', payload: udp.payload } : undefined;
}

function payloadFault({ size, number }: Probe, payload: Uint8Array): string | undefined {
  const expected = payloadOf(size, number);
  if (payload.length !== expected.length)
    return `has ${payload.length} bytes of payload, not ${expected.length}`;
  const at = expected.findIndex((byte, index) => byte !== payload[index]);
  return at < 0 ? undefined : `differs from it at byte ${at} of the payload`;
}

function headerFault({ ethernet, ipv4, icmp, udp }: FrameHeaders): string | undefined {
  if (ethernet!.source !== GUEST.mac)
    return `comes from ${ethernet!.source}, which is not the device's MAC address`;
  if (ipv4!.isTruncated) return 'is shorter than its IP header says';
  if (!ipv4!.checksumIsRight) return 'has a wrong IP header checksum';
  if (!(icmp ?? udp)!.checksumIsRight) return `has a wrong ${icmp ? 'ICMP' : 'UDP'} checksum`;
  return undefined;
}
