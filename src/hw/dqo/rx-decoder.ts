import { admin, l3Type, l4Type, ptypeEntry } from '../../protocol/admin.js';
import { dqoRxCompletion, maskInWord } from '../../protocol/dqo.js';
import {
  detail,
  wordOf,
  type RxBatch,
  type ChecksumStatus,
  type L3,
  type L4,
  type RxDecoder,
} from '../rx-batch.js';

const { fields } = dqoRxCompletion;
const PTYPE = maskInWord(fields.ptype);
const IPV6_EXTENSION = maskInWord(fields.ipv6Extension);
const PROCESSED = maskInWord(fields.l3l4Processed);
const L4_ERROR = maskInWord(fields.l4ChecksumError);
const IP_ERROR = maskInWord(fields.ipChecksumError) | maskInWord(fields.outerIpChecksumError);
const TIMESTAMP_VALID = maskInWord(fields.timestampValid);

const L3_NAMES: Record<number, L3> = { [l3Type.ipv4]: 'ipv4', [l3Type.ipv6]: 'ipv6' };
const L4_NAMES: Record<number, L4> = {
  [l4Type.tcp]: 'tcp',
  [l4Type.udp]: 'udp',
  [l4Type.icmp]: 'icmp',
  [l4Type.sctp]: 'sctp',
};

/** What each of the device's packet type numbers stands for. */
export interface PacketTypes {
  readonly l3: readonly L3[];
  readonly l4: readonly L4[];
}

export function parsePacketTypes(map: Uint8Array): PacketTypes {
  const length = admin.ptypeMapBytes / ptypeEntry.size;
  const column = ({ offset }: { offset: number }): number[] =>
    Array.from({ length }, (_, type) => map[type * ptypeEntry.size + offset]!);
  return {
    l3: column(ptypeEntry.fields.l3).map((l3) => L3_NAMES[l3] ?? 'other'),
    l4: column(ptypeEntry.fields.l4).map((l4) => L4_NAMES[l4] ?? 'other'),
  };
}

/** The type and status words are the completion's first and third. */
export class DqoDecoder implements RxDecoder {
  /** The NIC's clock as last read. Absent while timestamps are off. */
  clockReading: bigint | undefined;
  readonly #l3: readonly L3[];
  readonly #l4: readonly L4[];

  constructor({ l3, l4 }: PacketTypes) {
    this.#l3 = l3;
    this.#l4 = l4;
  }

  l3(batch: RxBatch, index: number): L3 {
    return this.#l3[typeOf(batch, index)]!;
  }

  l4(batch: RxBatch, index: number): L4 {
    return this.#l4[typeOf(batch, index)]!;
  }

  checksum(batch: RxBatch, index: number): ChecksumStatus {
    const status = wordOf(batch, index, detail.status);
    if ((status & PROCESSED) === 0 || wordOf(batch, index, detail.type) & IPV6_EXTENSION)
      return 'unknown';
    if (status & L4_ERROR || (status & IP_ERROR && this.l3(batch, index) === 'ipv4')) return 'bad';
    return this.l4(batch, index) === 'other' ? 'unknown' : 'good';
  }

  /** A completion has only the low 32 bits, which place it within 2 s of a reading of the clock. */
  timestamp(batch: RxBatch, index: number): bigint | undefined {
    const reading = batch.clockReading;
    if (reading === undefined || (wordOf(batch, index, detail.status) & TIMESTAMP_VALID) === 0)
      return undefined;
    return reading + BigInt.asIntN(32, BigInt(wordOf(batch, index, detail.time)) - reading);
  }
}

function typeOf(batch: RxBatch, index: number): number {
  return (wordOf(batch, index, detail.type) & PTYPE) >>> 16;
}
