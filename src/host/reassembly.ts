// Puts IP fragments back together, in bounded memory and time. A packet with overlapping fragments
// is dropped whole, in both families, as RFC 5722 requires for IPv6.
import { IPV4_HEADER } from '../packet/layers.js';
import { Alarm, type Clock } from '../util/clock.js';
import { isIpv6, type Ip } from './address.js';
import type { HostDrops } from './counters.js';
import type { Fragment } from './fragments.js';

const TIMEOUT_MS = 30_000;
const MAX_BYTES = 4 * 2 ** 20;
/** Roughly what the objects of a fragment, or of a packet, cost besides their bytes. */
const OVERHEAD = 512;
/** The longest packet needs 124 fragments at the least path MTU. */
const MAX_FRAGMENTS = 256;
const MAX_IP_LENGTH = 0xffff;
/** How much of a first fragment's frame is kept, for the ICMP error that quotes it. */
const QUOTED_BYTES = 128;

export interface ReassembledPacket {
  readonly protocol: number;
  readonly length: number;
  readonly fragments: readonly Fragment[];
}

interface PartialPacket {
  readonly expiresAt: number;
  fragments: Fragment[];
  /** The length of the whole payload, once the last fragment has come. */
  length: number | undefined;
  /** The memory that the packet counts for. */
  bytes: number;
  firstFrame: Uint8Array | undefined;
  /** Whether fragments have overlapped. The packet then stays, empty, to refuse the rest of them. */
  isSpoiled: boolean;
}

export class Reassembler {
  /** The packets in the order of their first fragments, which is also the order of their expiry. */
  readonly #packets = new Map<string, PartialPacket>();
  readonly #clock: Clock;
  readonly #drops: HostDrops;
  readonly #alarm: Alarm;
  readonly #onTimeout: (firstFrame: Uint8Array) => void;
  #bytes = 0;

  constructor(clock: Clock, drops: HostDrops, onTimeout: (firstFrame: Uint8Array) => void) {
    this.#clock = clock;
    this.#drops = drops;
    this.#onTimeout = onTimeout;
    this.#alarm = new Alarm(clock, () => this.#expire());
  }

  /** The memory that incomplete packets hold now. */
  get bytes(): number {
    return this.#bytes;
  }

  /** Takes a fragment, and returns its packet if that is now complete. A timeout quotes `frame`, if given. */
  add(
    from: Ip,
    to: Ip,
    fragment: Fragment,
    frame: Uint8Array | undefined,
  ): ReassembledPacket | undefined {
    const { id, offset, isLast, protocol, data } = fragment;
    const end = offset + data.length;
    const isValid =
      data.length > 0 &&
      (isLast || data.length % 8 === 0) &&
      end <= MAX_IP_LENGTH - (isIpv6(to) ? 0 : IPV4_HEADER);
    if (!isValid) {
      this.#drops.malformed++;
      return undefined;
    }
    // A packet in one fragment must not meet any others of the same id (RFC 6946).
    if (offset === 0 && isLast) return { protocol, length: end, fragments: [fragment] };

    const key = `${from} ${to} ${id} ${isIpv6(to) ? 'IPv6' : protocol}`;
    const packet = this.#packets.get(key) ?? this.#start(key);
    if (!this.#admit(packet, fragment)) return undefined;
    // The bytes are copied, because a view would keep the driver's whole buffer of packets alive.
    packet.fragments.push({ ...fragment, data: data.slice() });
    if (offset === 0) packet.firstFrame = frame?.slice(0, QUOTED_BYTES);
    if (isLast) packet.length = end;
    const { fragments, length } = packet;
    if (fragments.reduce((sum, each) => sum + each.data.length, 0) === length) {
      this.#remove(key);
      return { protocol: fragments.find((each) => each.offset === 0)!.protocol, length, fragments };
    }
    if (fragments.length === MAX_FRAGMENTS) this.#abandon(key);
    else this.#charge(packet, data.length + OVERHEAD);
    return undefined;
  }

  close(): void {
    for (const key of this.#packets.keys()) this.#abandon(key);
  }

  #start(key: string): PartialPacket {
    const expiresAt = this.#clock.now() + TIMEOUT_MS;
    const packet = {
      expiresAt,
      fragments: [],
      length: undefined,
      bytes: OVERHEAD,
      firstFrame: undefined,
      isSpoiled: false,
    };
    this.#bytes += OVERHEAD;
    this.#packets.set(key, packet);
    if (this.#packets.size === 1) this.#alarm.set(expiresAt);
    return packet;
  }

  /** Whether a fragment fits with the packet's others. If it does not, it is counted as dropped. */
  #admit(packet: PartialPacket, fragment: Fragment): boolean {
    const { fragments, length = Infinity } = packet;
    const end = endOf(fragment);
    const overlapped = fragments.find((each) => each.offset < end && fragment.offset < endOf(each));
    // Networks do repeat packets, so an exact copy spoils nothing.
    if (overlapped && isSameFragment(overlapped, fragment)) {
      this.#drops.fragment++;
      return false;
    }
    const contradictsEnd =
      end > length || (fragment.isLast && fragments.some((each) => endOf(each) > end));
    if (!packet.isSpoiled && !overlapped && !contradictsEnd) return true;
    this.#drops.overlap += fragments.length + 1;
    this.#bytes -= packet.bytes - OVERHEAD;
    Object.assign(packet, {
      fragments: [],
      bytes: OVERHEAD,
      firstFrame: undefined,
      isSpoiled: true,
    });
    return false;
  }

  /** Counts more memory for a packet, and makes room by dropping the oldest packets. */
  #charge(packet: PartialPacket, bytes: number): void {
    packet.bytes += bytes;
    this.#bytes += bytes;
    while (this.#bytes > MAX_BYTES) this.#abandon(this.#packets.keys().next().value!);
  }

  #expire(): void {
    for (const [key, { expiresAt, firstFrame }] of this.#packets) {
      if (expiresAt > this.#clock.now()) return this.#alarm.set(expiresAt);
      this.#abandon(key);
      if (firstFrame) this.#onTimeout(firstFrame);
    }
  }

  #abandon(key: string): void {
    this.#drops.fragment += this.#packets.get(key)!.fragments.length;
    this.#remove(key);
  }

  #remove(key: string): void {
    this.#bytes -= this.#packets.get(key)!.bytes;
    this.#packets.delete(key);
    if (this.#packets.size === 0) this.#alarm.set(Infinity);
  }
}

const endOf = ({ offset, data }: Fragment): number => offset + data.length;

function isSameFragment(one: Fragment, other: Fragment): boolean {
  return (
    one.offset === other.offset &&
    one.isLast === other.isLast &&
    one.data.length === other.data.length &&
    one.data.every((byte, at) => byte === other.data[at])
  );
}
