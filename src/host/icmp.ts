// Answers pings, learns path MTUs from ICMP errors, and sends errors of its own.
import type { Frame } from '../hw/datapath/frames.js';
import { buildIcmpError, type IcmpErrorKind } from '../packet/icmp-error.js';
import { echoType, icmpErrors, icmpProtocolOf } from '../packet/icmp.js';
import { ipProtocol, readUint16 } from '../packet/layers.js';
import { ABSENT, PacketFields } from '../packet/packet-fields.js';
import type { Clock } from '../util/clock.js';
import { isIpv6, readIp, readUint32, type Ip } from './address.js';
import type { DropReason, HostCounters } from './counters.js';
import { icmpFrame } from './frames.js';
import type { IpOutput } from './output.js';

/** The host sends a burst of this many errors, and then one in each interval. */
const ERROR_BURST = 20;
const ERROR_INTERVAL_MS = 10;

const error = new PacketFields();
const quoted = new PacketFields();

export class Icmp {
  readonly #output: IpOutput;
  readonly #counters: HostCounters;
  readonly #clock: Clock;
  /** The time at which the rate limit would have room for a whole burst again. */
  #drainedAt = -Infinity;

  constructor(output: IpOutput, counters: HostCounters, clock: Clock) {
    this.#output = output;
    this.#counters = counters;
    this.#clock = clock;
  }

  /** Answers the echo request `message`, which came from `from` to `to`. */
  answerPing(message: Uint8Array, from: Ip, to: Ip): void {
    const output = this.#output;
    const sender = { mac: output.mac, ip: output.sourceFor(from, to) };
    const reply = icmpFrame(
      sender,
      from,
      echoType[isIpv6(from) ? 6 : 4].reply,
      message.subarray(4),
    );
    const ready = (frame: Frame): void => {
      if (output.sendOwnFrame(frame)) this.#counters.pingsAnswered++;
    };
    output.route(reply, from, { ready, failed() {} }, true);
  }

  /** Takes an ICMP message that is no ping. Only "too big" about the host's own packet is of use. */
  receiveError(frame: Uint8Array, hasPort: (port: number) => boolean): DropReason | undefined {
    error.findInFrame(frame, 0, frame.length);
    const { version, transport, addressLength } = error;
    const [type, code] = icmpErrors['too-big'][version];
    if (frame[transport] !== type || (version === 4 && frame[transport + 1] !== code))
      return 'unsupported';
    if (!quoted.findInQuote(frame, error)) return 'malformed';
    // An error about a packet that the host cannot have sent is forged, or is for the kernel.
    const { protocol, sourcePort } = quoted;
    const isOurs =
      protocol === ipProtocol.udp
        ? sourcePort === ABSENT || hasPort(readUint16(frame, sourcePort))
        : protocol === icmpProtocolOf(version);
    if (!isOurs || !this.#output.network!.owns(readIp(frame, quoted.source, addressLength)))
      return 'notForUs';
    const mtu = version === 4 ? readUint16(frame, transport + 6) : readUint32(frame, transport + 4);
    this.#output.pathMtus.lower(readIp(frame, quoted.destination, addressLength), mtu);
    return undefined;
  }

  /** Tells the sender of `about` what became of it, unless the rate limit or an RFC forbids that. */
  sendError(kind: IcmpErrorKind, about: Uint8Array): void {
    const now = this.#clock.now();
    if (this.#drainedAt - now > (ERROR_BURST - 1) * ERROR_INTERVAL_MS) return;
    const frame = buildIcmpError({ kind, about });
    if (frame === undefined) return;
    this.#drainedAt = Math.max(this.#drainedAt, now) + ERROR_INTERVAL_MS;
    if (this.#output.sendOwnFrame(frame)) this.#counters.errorsSent++;
  }
}
