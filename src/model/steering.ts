import { ipProtocol, type Layers } from '../packet/layers.js';
import { Toeplitz } from '../packet/toeplitz.js';
import {
  ALL_HASH_TYPES,
  DEFAULT_RSS_KEY,
  flowSpec,
  flowType,
  rss,
  rssHashMask,
  type flowQueryEntry,
} from '../protocol/steering.js';
import type { RxMetadata } from './rx-metadata.js';
import type { WireFrame } from './wire.js';

export type StoredFlowRule = ReturnType<typeof flowQueryEntry.decode>;

const DEFAULT_HASHER = new Toeplitz(DEFAULT_RSS_KEY);
let lastKey = { text: DEFAULT_RSS_KEY.join(), hasher: DEFAULT_HASHER };
const PORT_PAIR_BYTES = 4;
const IPV6_PAIR_BYTES = 32;
const { tcp: TCP, udp: UDP } = ipProtocol;
const IPV4_TYPES = { addresses: rssHashMask.ipv4, tcp: rssHashMask.tcpv4, udp: rssHashMask.udpv4 };
const IPV6_TYPES = { addresses: rssHashMask.ipv6, tcp: rssHashMask.tcpv6, udp: rssHashMask.udpv6 };

/** The IP protocol of each flow rule type, in order. IPv4 and IPv6 types share this order. */
const RULE_PROTOCOLS: number[] = [
  ipProtocol.tcp,
  ipProtocol.udp,
  ipProtocol.sctp,
  ipProtocol.ah,
  ipProtocol.esp,
];

/** Picks the RX queue for a packet: by flow rule if one matches, else by RSS. */
export class Steering {
  hashTypes = ALL_HASH_TYPES;
  /** The RSS table, always full size. Until the driver sets one, RSS uses all existing queues. */
  table: readonly number[] | undefined;
  /** The flow rules, sorted by location. Where rules overlap, the first wins. */
  rules: StoredFlowRule[] = [];
  #key: Uint8Array = DEFAULT_RSS_KEY;
  #hasher = DEFAULT_HASHER;
  /** The table that spreads hashes over one list of queues. Each change of queues makes a new list. */
  #defaultTable: { of?: readonly number[]; entries: readonly number[] } = { entries: [] };

  get key(): Uint8Array {
    return this.#key;
  }

  set key(key: Uint8Array) {
    this.#key = key;
    // Reuse the last hasher: its tables are slow to build, and drivers resend the key on reset.
    if (key.join() !== lastKey.text) lastKey = { text: key.join(), hasher: new Toeplitz(key) };
    this.#hasher = lastKey.hasher;
  }

  tableFor(liveQueues: readonly number[]): readonly number[] {
    if (this.table !== undefined) return this.table;
    if (this.#defaultTable.of !== liveQueues) {
      const entries = Array.from(
        { length: rss.defaultTableSize },
        (_, index) => liveQueues[index % liveQueues.length] ?? 0,
      );
      this.#defaultTable = { of: liveQueues, entries };
    }
    return this.#defaultTable.entries;
  }

  get hasher(): Toeplitz {
    return this.#hasher;
  }

  /** Sets the hash in a parsed frame's metadata, and returns the id of the frame's queue. */
  steer(
    { memory, offset }: WireFrame,
    metadata: RxMetadata,
    liveQueues: readonly number[],
  ): number {
    const { layers } = metadata;
    metadata.hash = this.#hash(memory.view, offset, layers);
    const rule = this.rules.length > 0 ? this.#match(memory.bytes, offset, layers) : undefined;
    return rule?.queueId ?? this.tableFor(liveQueues)[metadata.hash & (rss.defaultTableSize - 1)]!;
  }

  #hash(view: DataView, start: number, layers: Layers): number {
    const { ipVersion, protocol, l4 } = layers;
    if (ipVersion === 0) return 0;
    const types = ipVersion === 4 ? IPV4_TYPES : IPV6_TYPES;
    const portType = protocol === UDP ? types.udp : protocol === TCP ? types.tcp : 0;
    const withPorts = l4 !== 0 && (this.hashTypes & portType) !== 0;
    if (!withPorts && (this.hashTypes & types.addresses) === 0) return 0;
    const ports = withPorts ? view.getInt32(start + l4, true) : 0;
    const from = start + layers.addresses;
    if (ipVersion === 6) return this.#hashIpv6(view, from, ports);
    return this.#hasher.hashThreeWords(
      view.getInt32(from, true),
      view.getInt32(from + 4, true),
      ports,
    );
  }

  #hashIpv6(view: DataView, addresses: number, ports: number): number {
    let hash = this.#hasher.hashWord(ports, IPV6_PAIR_BYTES);
    for (let at = 0; at < IPV6_PAIR_BYTES; at += 4)
      hash ^= this.#hasher.hashWord(view.getInt32(addresses + at, true), at);
    return hash;
  }

  #match(bytes: Uint8Array, start: number, layers: Layers): StoredFlowRule | undefined {
    const index = RULE_PROTOCOLS.indexOf(layers.protocol);
    if (layers.l4 === 0 || index < 0) return undefined;
    const type = index + (layers.ipVersion === 4 ? flowType.tcpv4 : flowType.tcpv6);
    const { srcIp, dstIp, srcPort } = flowSpec.fields;
    const { addressLength } = layers;
    const source = start + layers.addresses;
    // AH keeps its SPI in its second word. ESP's SPI, like a pair of ports, is in the first word.
    const ports = start + layers.l4 + (layers.protocol === ipProtocol.ah ? 4 : 0);
    const matches = (
      { key, mask }: StoredFlowRule,
      field: number,
      at: number,
      length: number,
    ): boolean => {
      for (let byte = 0; byte < length; byte++) {
        if ((bytes[at + byte]! ^ key[field + byte]!) & mask[field + byte]!) return false;
      }
      return true;
    };
    return this.rules.find(
      (rule) =>
        rule.flowType === type &&
        matches(rule, srcIp.offset, source, addressLength) &&
        matches(rule, dstIp.offset, source + addressLength, addressLength) &&
        matches(rule, srcPort.offset, ports, PORT_PAIR_BYTES),
    );
  }
}
