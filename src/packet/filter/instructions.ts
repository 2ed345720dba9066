// Classic BPF: a machine with an accumulator A, an index X, 16 words of memory, and forward jumps.

/** One instruction of classic BPF, as in `struct sock_filter`. */
export interface FilterInstruction {
  /** The opcode. */
  readonly code: number;
  /** How many instructions a comparison skips when it is true. */
  readonly jt: number;
  /** How many instructions a comparison skips when it is false. */
  readonly jf: number;
  /** The instruction's constant operand. */
  readonly k: number;
}

/** A classic BPF program. It is plain data, so it survives `postMessage` and JSON. */
export type FilterProgram = readonly FilterInstruction[];

/** A runnable filter. It tests the `length` captured bytes of a frame of `wireLength` bytes. */
export type Matcher = (
  bytes: Uint8Array,
  offset: number,
  length: number,
  wireLength: number,
) => boolean;

export const MEMORY_WORDS = 16;
/** The longest program that an expression may compile to. An IPv6 host takes 17 instructions. */
export const MAX_INSTRUCTIONS = 131_072;

/**
 * Every opcode that Linux accepts. A name that ends in `K` uses the instruction's constant, and a
 * name that ends in `At` loads from the offset X plus that constant.
 */
export const op = {
  loadK: 0x00,
  loadWord: 0x20,
  loadHalf: 0x28,
  loadByte: 0x30,
  loadWordAt: 0x40,
  loadHalfAt: 0x48,
  loadByteAt: 0x50,
  loadMemory: 0x60,
  loadLength: 0x80,
  loadXK: 0x01,
  loadXMemory: 0x61,
  loadXLength: 0x81,
  loadXHeaderLength: 0xb1,
  store: 0x02,
  storeX: 0x03,
  addK: 0x04,
  addX: 0x0c,
  subtractK: 0x14,
  subtractX: 0x1c,
  multiplyK: 0x24,
  multiplyX: 0x2c,
  divideK: 0x34,
  divideX: 0x3c,
  orK: 0x44,
  orX: 0x4c,
  andK: 0x54,
  andX: 0x5c,
  shiftLeftK: 0x64,
  shiftLeftX: 0x6c,
  shiftRightK: 0x74,
  shiftRightX: 0x7c,
  negate: 0x84,
  moduloK: 0x94,
  moduloX: 0x9c,
  xorK: 0xa4,
  xorX: 0xac,
  jump: 0x05,
  ifEqualK: 0x15,
  ifEqualX: 0x1d,
  ifGreaterK: 0x25,
  ifGreaterX: 0x2d,
  ifAtLeastK: 0x35,
  ifAtLeastX: 0x3d,
  ifAnyBitK: 0x45,
  ifAnyBitX: 0x4d,
  returnK: 0x06,
  returnA: 0x16,
  copyAToX: 0x07,
  copyXToA: 0x87,
} as const;

export type FilterOpcode = (typeof op)[keyof typeof op];

const CLASS_MASK = 0x07;
/** The opcode bit that makes arithmetic or a comparison use register X in place of the constant. */
export const USES_X = 0x08;

export const isJump = (code: number): boolean => (code & CLASS_MASK) === op.jump;
const isReturn = (code: number): boolean => (code & CLASS_MASK) === op.returnK;

/** Lists the indexes that can run after `index`. For a comparison, the true branch is first. */
export function successors({ code, jt, jf, k }: FilterInstruction, index: number): number[] {
  const next = index + 1;
  if (isReturn(code)) return [];
  if (code === op.jump) return [next + k];
  return isJump(code) ? [next + jt, next + jf] : [next];
}
