// Parses a BPF program from the user, and validates it as Linux does. A program that passes holds
// only integers, and always terminates.
import { GvnicError } from '../../util/errors.js';
import {
  MEMORY_WORDS,
  op,
  successors,
  type FilterInstruction,
  type FilterProgram,
} from './instructions.js';

/** Load offsets from this value up refer to Linux's metadata about a packet, not to its bytes. */
const MIN_KERNEL_OFFSET = 0xffe0_0000;
/** libpcap writes a backward jump as a negative number. */
const MIN_BACKWARD_JUMP = 0x8000_0000;
const fieldLimits = { code: 0xffff, jt: 0xff, jf: 0xff, k: 0xffff_ffff } as const;
const codes = new Set<number>(Object.values(op));

const REMEDY = 'Give an expression, or what `tcpdump -ddd` prints for an Ethernet capture.';

function invalidProgram(problem: string, remedy = REMEDY): GvnicError {
  return new GvnicError('invalid-option', `The filter's program ${problem}. ${remedy}`);
}

/** Whether the text is `tcpdump -ddd` output. No filter expression consists of numbers alone. */
export function isProgramText(text: string): boolean {
  return /^[\d\s,]+$/.test(text) && /\d[\s,]+\d/.test(text);
}

/** Parses the output of `tcpdump -ddd`: a count, and then four numbers for each instruction. */
export function parseProgram(text: string): FilterInstruction[] {
  const [count, ...numbers] = text.match(/\d+/g)!.map(Number) as [number, ...number[]];
  if (numbers.length !== 4 * count)
    throw invalidProgram(
      `starts with a count of ${count}, which needs ${4 * count} numbers after it, not ${numbers.length}`,
    );
  return Array.from({ length: count }, (_, index) => {
    const [code, jt, jf, k] = numbers.slice(4 * index, 4 * index + 4);
    return { code: code!, jt: jt!, jf: jf!, k: k! };
  });
}

/** Validates a program. Returns a frozen copy, so that the caller cannot change it afterwards. */
export function checkProgram(given: readonly unknown[], limit: number): FilterProgram {
  const { length } = given;
  if (length === 0) throw invalidProgram('is empty');
  if (length > limit)
    throw invalidProgram(
      `has ${length} instructions, and the limit is ${limit}`,
      "Use a shorter filter, or give a compiled filter's program as { program }.",
    );
  const program = Array.from({ length }, (_, index) => copyInstruction(given[index], index));
  program.forEach((instruction, index) => checkInstruction(instruction, index, length));
  checkMemory(program);
  return Object.freeze(program);
}

function copyInstruction(given: unknown, index: number): FilterInstruction {
  const field = (name: keyof FilterInstruction): number => {
    const value = (given as Partial<FilterInstruction> | null | undefined)?.[name];
    const max = fieldLimits[name];
    if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max)
      return value;
    throw invalidProgram(
      `has no ${name} from 0 to ${max} in instruction ${index}`,
      'An instruction is { code, jt, jf, k }, all whole numbers.',
    );
  };
  return Object.freeze({ code: field('code'), jt: field('jt'), jf: field('jf'), k: field('k') });
}

function checkInstruction(instruction: FilterInstruction, index: number, length: number): void {
  const { code, k } = instruction;
  const refuse = (problem: string, remedy?: string): never => {
    throw invalidProgram(`${problem} in instruction ${index}`, remedy);
  };
  if (!codes.has(code)) refuse(`has the unknown code ${code}`);
  switch (code) {
    case op.divideK:
    case op.moduloK:
      if (k === 0) refuse('divides by zero');
      break;
    case op.shiftLeftK:
    case op.shiftRightK:
      if (k > 31) refuse('shifts by more than 31 bits');
      break;
    case op.loadMemory:
    case op.loadXMemory:
    case op.store:
    case op.storeX:
      if (k >= MEMORY_WORDS) refuse(`uses word ${k} of a memory of ${MEMORY_WORDS}`);
      break;
    case op.loadWord:
    case op.loadHalf:
    case op.loadByte:
      if (k >= MIN_KERNEL_OFFSET)
        refuse(
          'asks for what only a kernel knows',
          'Leave out inbound, outbound and ifindex, and run `tcpdump -ddd` with -r FILE, not on an interface.',
        );
      break;
    case op.jump:
      if (k >= MIN_BACKWARD_JUMP)
        refuse('jumps backwards', 'That might never end. For protochain, use proto.');
  }
  if (successors(instruction, index).some((next) => next >= length))
    refuse('runs past its end, with no return,');
}

/** Checks that no path through the program reads a word of memory before writing it. */
function checkMemory(program: FilterProgram): void {
  // Each instruction has a bit mask of the words that are written on every path to it.
  const written = new Uint16Array(program.length).fill(0xffff, 1);
  program.forEach((instruction, index) => {
    const { code, k } = instruction;
    let words = written[index]!;
    if (code === op.store || code === op.storeX) words |= 1 << k;
    if ((code === op.loadMemory || code === op.loadXMemory) && (words & (1 << k)) === 0)
      throw invalidProgram(
        `reads word ${k} of its memory before writing it, in instruction ${index}`,
      );
    for (const next of successors(instruction, index)) written[next]! &= words;
  });
}
