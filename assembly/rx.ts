// The model's SIMD kernel, in AssemblyScript. `npm run build:simd` compiles it.
//
// The kernel keeps no state, and knows nothing of rings or faults. It reads and fills the fields of
// an `RxBurst`, which has checked every offset in them. That class gives the same results in
// TypeScript where this code cannot run.
import {
  CHECKED,
  IP_CHECKSUM_BAD,
  IPV4,
  NEEDS_SUM,
  NO_UDP_CHECKSUM,
  SUM_DECIDES,
  TCP,
  TCP_DATA,
  TRANSPORT_CHECKSUM_BAD,
  UDP,
  UNPARSED,
} from '../src/model/rx-flags';
import {
  FLAGS,
  HASH,
  IP_END,
  L3,
  L4,
  LENGTH,
  PSEUDO_HEADER_SUM,
  QUEUE_ID,
  RSS_TABLE,
  RSS_TABLE_BYTES,
  SOURCE,
  TAIL_MASKS,
  TARGET,
  TOEPLITZ_ROW_BYTES,
  TOEPLITZ_TABLE,
  TRANSPORT_SUM,
} from '../src/model/simd/layout';

const VECTOR = 16;
const BLOCK = 4 * VECTOR;

// Offsets in a frame with no VLAN tag and no IP option.
const ETHER_TYPE = 12;
const IP = 14;
const IP_LENGTH = IP + 2;
const IP_FRAGMENT = IP + 6;
const IP_PROTOCOL = IP + 9;
const IP_ADDRESSES = IP + 12;
const TRANSPORT = IP + 20;
const UDP_CHECKSUM = TRANSPORT + 6;
const TCP_DATA_OFFSET = TRANSPORT + 12;

/** The EtherType 0x0800, and then version 4 with a 20-byte header, as a little-endian word. */
const PLAIN_IPV4 = 0x45_00_08;
/** The flag for more fragments, and the fragment's offset, as a little-endian word. */
const FRAGMENT_BITS = 0xff3f;
const PLAIN_FLAGS = IPV4 | CHECKED | NEEDS_SUM;
const PROTOCOL_TCP = 6;
const PROTOCOL_UDP = 17;
const TCP_HEADER = 20;
const UDP_HEADER = 8;

/**
 * Parses and steers each frame that is a whole TCP or UDP packet in IPv4, with no VLAN tag or IP
 * option. It reads only a frame's first 48 bytes. It marks any other frame `UNPARSED`, and returns
 * how many those are.
 */
export function parse(
  count: i32,
  hashesAddresses: bool,
  hashesTcpPorts: bool,
  hashesUdpPorts: bool,
): i32 {
  let unparsed = count;
  for (let index = 0; index < count; index++) {
    const frame = get(SOURCE, index);
    const ipEnd = IP + swap16(load<u16>(frame, IP_LENGTH));
    const flags = ipEnd > get(LENGTH, index) ? UNPARSED : classify(frame, ipEnd);
    set(FLAGS, index, flags);
    if (flags === UNPARSED) continue;
    unparsed--;

    const addresses = fold64(load<u64>(frame, IP_ADDRESSES));
    const header =
      <u64>addresses + load<u32>(frame, IP) + load<u32>(frame, IP + 4) + load<u32>(frame, IP + 8);
    if (fold64(header) !== 0xffff) set(FLAGS, index, flags | IP_CHECKSUM_BAD);
    set(
      PSEUDO_HEADER_SUM,
      index,
      swap16(addresses) + load<u8>(frame, IP_PROTOCOL) + ipEnd - TRANSPORT,
    );
    set(L3, index, IP);
    set(L4, index, TRANSPORT);
    set(IP_END, index, ipEnd);

    const tuple = frame + IP_ADDRESSES;
    let hash = 0;
    if (flags & UDP ? hashesUdpPorts : hashesTcpPorts)
      hash = hashWord(tuple, 0) ^ hashWord(tuple, 4) ^ hashWord(tuple, 8);
    else if (hashesAddresses) hash = hashWord(tuple, 0) ^ hashWord(tuple, 4);
    set(HASH, index, hash);
    set(QUEUE_ID, index, load<u8>(RSS_TABLE + (hash & (RSS_TABLE_BYTES - 1))));
  }
  return unparsed;
}

/** Verifies each frame's transport checksum, and copies the frame unless it is at its target. */
export function copyAndVerify(start: i32, end: i32): void {
  for (let index = start; index < end; index++) {
    const frame = get(SOURCE, index);
    const flags = get(FLAGS, index);
    const total = flags & NEEDS_SUM ? sum(frame + get(L4, index), frame + get(IP_END, index)) : 0;
    set(TRANSPORT_SUM, index, total);
    if (fold32(total + get(PSEUDO_HEADER_SUM, index)) !== 0xffff && flags & SUM_DECIDES)
      set(FLAGS, index, flags | TRANSPORT_CHECKSUM_BAD);
  }
  // A loop of nothing but copies lets their cache misses overlap.
  for (let index = start; index < end; index++) {
    const from = get(SOURCE, index);
    const to = get(TARGET, index);
    if (from !== to) copy(to, from, get(LENGTH, index));
  }
}

/** Returns the flags that a frame's headers give, apart from the verdicts on its checksums. */
function classify(frame: i32, ipEnd: i32): i32 {
  if ((load<i32>(frame, ETHER_TYPE) & 0xff_ff_ff) !== PLAIN_IPV4) return UNPARSED;
  if (load<u16>(frame, IP_FRAGMENT) & FRAGMENT_BITS) return UNPARSED;
  const protocol = load<u8>(frame, IP_PROTOCOL);
  if (protocol === PROTOCOL_UDP) {
    if (ipEnd < TRANSPORT + UDP_HEADER) return UNPARSED;
    return PLAIN_FLAGS | UDP | (load<u16>(frame, UDP_CHECKSUM) ? SUM_DECIDES : NO_UDP_CHECKSUM);
  }
  const payload = TRANSPORT + 4 * (<i32>load<u8>(frame, TCP_DATA_OFFSET) >> 4);
  if (protocol !== PROTOCOL_TCP || payload < TRANSPORT + TCP_HEADER || payload > ipEnd)
    return UNPARSED;
  return PLAIN_FLAGS | TCP | SUM_DECIDES | (payload < ipEnd ? TCP_DATA : 0);
}

/** Writes no byte beyond `length`. The last block may overlap bytes that were already copied. */
function copy(to: i32, from: i32, length: i32): void {
  const last = length - BLOCK;
  if (last < 0) return copyShort(to, from, length);
  for (let done = 0; done < last; done += BLOCK) copyBlock(to + done, from + done);
  copyBlock(to + last, from + last);
}

function copyShort(to: i32, from: i32, length: i32): void {
  let done = 0;
  for (; done + VECTOR <= length; done += VECTOR) v128.store(to + done, v128.load(from + done));
  for (; done < length; done++) store<u8>(to + done, load<u8>(from + done));
}

function copyBlock(to: i32, from: i32): void {
  v128.store(to, v128.load(from));
  v128.store(to, v128.load(from, VECTOR), VECTOR);
  v128.store(to, v128.load(from, 2 * VECTOR), 2 * VECTOR);
  v128.store(to, v128.load(from, 3 * VECTOR), 3 * VECTOR);
}

/**
 * The Internet checksum's sum of `[start, end)`, folded and not inverted (RFC 1071). It reads up
 * to 32 bytes beyond `end`, and ignores them.
 *
 * Each 32-bit lane holds two 16-bit words. `both` adds the lanes as they are, and may overflow.
 * `high` adds only the upper words, so the lower words' sum can be recovered from the two.
 */
function sum(start: i32, end: i32): i32 {
  let both = i32x4.splat(0);
  let high = both;
  let at = start;
  for (; at + BLOCK <= end; at += BLOCK) {
    const a = v128.load(at);
    const b = v128.load(at, VECTOR);
    const c = v128.load(at, 2 * VECTOR);
    const d = v128.load(at, 3 * VECTOR);
    both = i32x4.add(both, addFour(a, b, c, d));
    high = i32x4.add(high, addFour(highWords(a), highWords(b), highWords(c), highWords(d)));
  }
  if (end - at > 2 * VECTOR) {
    const a = v128.load(at);
    const b = v128.load(at, VECTOR);
    both = i32x4.add(both, i32x4.add(a, b));
    high = i32x4.add(high, i32x4.add(highWords(a), highWords(b)));
    at += 2 * VECTOR;
  }
  // The masks are 32 bytes of ones and then 32 of zeros, so this offset keeps the bytes before `end`.
  const mask = TAIL_MASKS + 2 * VECTOR - (end - at);
  const a = v128.and(v128.load(at), v128.load(mask));
  const b = v128.and(v128.load(at, VECTOR), v128.load(mask, VECTOR));
  both = i32x4.add(both, i32x4.add(a, b));
  high = i32x4.add(high, i32x4.add(highWords(a), highWords(b)));

  const lanes = i32x4.add(high, i32x4.sub(both, i32x4.shl(high, 16)));
  // The words were read little-endian, which only swaps the bytes of their sum (RFC 1071, 2B).
  return swap16(fold64(i64x2.extract_lane(lanes, 0) + i64x2.extract_lane(lanes, 1)));
}

/** The Toeplitz hash of the four bytes at `position` in a tuple of two addresses and two ports. */
function hashWord(tuple: i32, position: i32): i32 {
  return (
    hashByte(tuple, position) ^
    hashByte(tuple, position + 1) ^
    hashByte(tuple, position + 2) ^
    hashByte(tuple, position + 3)
  );
}

function hashByte(tuple: i32, position: i32): i32 {
  return load<i32>(
    TOEPLITZ_TABLE + TOEPLITZ_ROW_BYTES * position + 4 * <i32>load<u8>(tuple + position),
  );
}

/** Adds a value's halves in ones' complement. The carry out of the lower half enters the upper. */
function fold32(total: u32): i32 {
  return (total + rotl<u32>(total, 16)) >>> 16;
}

function fold64(total: u64): i32 {
  return fold32(<u32>((total + rotl<u64>(total, 32)) >>> 32));
}

function addFour(a: v128, b: v128, c: v128, d: v128): v128 {
  return i32x4.add(i32x4.add(a, b), i32x4.add(c, d));
}

function highWords(lanes: v128): v128 {
  return i32x4.shr_u(lanes, 16);
}

function swap16(value: i32): i32 {
  return ((value & 0xff) << 8) | (value >> 8);
}

function get(field: i32, index: i32): i32 {
  return load<i32>(4 * field + 4 * index);
}

function set(field: i32, index: i32, value: i32): void {
  store<i32>(4 * field + 4 * index, value);
}
