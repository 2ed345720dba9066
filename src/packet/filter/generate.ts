// Compiles a validated BPF program into one JavaScript function. The generated source holds only
// numbers and the fixed text in this file. Registers A and X stay int32, so that V8 never boxes
// them.
import {
  isJump,
  MEMORY_WORDS,
  op,
  successors,
  USES_X,
  type FilterOpcode,
  type FilterInstruction,
  type FilterProgram,
  type Matcher,
} from './instructions.js';

/** The most jump labels in one function. Each nests a block, and the parser's stack is finite. */
const MAX_LABELS = 500;

/** Returns undefined if the runtime forbids `new Function`, or the program has too many labels. */
export function generateMatcher(program: FilterProgram): Matcher | undefined {
  const labels = new Set<number>();
  const goTo = (target: number, from: number): string => {
    const { code, k } = program[target]!;
    if (code === op.returnK) return `return ${k !== 0};`;
    if (target === from + 1) return '';
    labels.add(target);
    return `break to${target};`;
  };
  const statements = program.map((instruction, index) => {
    if (!isJump(instruction.code)) return statementOf(instruction);
    const [yes, no] = successors(instruction, index).map((target) => goTo(target, index));
    return no === undefined ? yes! : `if (${conditionOf(instruction)}) { ${yes} } else { ${no} }`;
  });
  if (labels.size > MAX_LABELS) return undefined;

  // BPF jumps only forwards, so a jump is a `break` out of a block that ends at the target.
  const source = [
    "'use strict';",
    `let a = 0, x = 0, at = 0, ${Array.from({ length: MEMORY_WORDS }, (_, word) => `m${word} = 0`).join(', ')};`,
    ...[...labels].sort((one, other) => other - one).map((target) => `to${target}: {`),
    ...statements.map((statement, index) => (labels.has(index) ? `} ${statement}` : statement)),
  ].join('\n');
  try {
    // oxlint-disable-next-line typescript/no-implied-eval -- See the top of this file.
    return new Function('bytes', 'offset', 'length', 'wireLength', source) as Matcher;
  } catch (error) {
    if (error instanceof SyntaxError) throw error;
    return undefined;
  }
}

const operandOf = ({ code, k }: FilterInstruction): string => (code & USES_X ? 'x' : `(${k | 0})`);

function conditionOf(instruction: FilterInstruction): string {
  const operand = operandOf(instruction);
  switch (instruction.code & ~USES_X) {
    case op.ifEqualK:
      return `a === ${operand}`;
    case op.ifGreaterK:
      return `a >>> 0 > ${operand} >>> 0`;
    case op.ifAtLeastK:
      return `a >>> 0 >= ${operand} >>> 0`;
    default:
      return `(a & ${operand}) !== 0`;
  }
}

const reads = {
  1: 'bytes[at]',
  2: 'bytes[at] << 8 | bytes[at + 1]',
  4: 'bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]',
} as const;

/** Emits the bounds check and the address for a load. A load past the end rejects the frame. */
function boundsCheck(position: string, size: number): string {
  return `if (${position} + ${size} > length) return false; at = offset + ${position};`;
}

function statementOf(instruction: FilterInstruction): string {
  const { k } = instruction;
  const operand = operandOf(instruction);
  const load = (size: 1 | 2 | 4): string => `${boundsCheck(`${k}`, size)} a = ${reads[size]};`;
  const loadAt = (size: 1 | 2 | 4): string =>
    `${boundsCheck(`(x >>> 0) + ${k}`, size)} a = ${reads[size]};`;
  const divide = (operator: '/' | '%'): string =>
    `if (${operand} === 0) return false; a = (a >>> 0) ${operator} (${operand} >>> 0) | 0;`;
  // A shift by 32 or more must give 0, but JavaScript would take the count modulo 32.
  const shift = (operator: '<<' | '>>>'): string =>
    `a = ${operand} >>> 0 < 32 ? a ${operator} ${operand} | 0 : 0;`;

  switch (instruction.code as FilterOpcode) {
    case op.loadK:
      return `a = ${k | 0};`;
    case op.loadWord:
      return load(4);
    case op.loadHalf:
      return load(2);
    case op.loadByte:
      return load(1);
    case op.loadWordAt:
      return loadAt(4);
    case op.loadHalfAt:
      return loadAt(2);
    case op.loadByteAt:
      return loadAt(1);
    case op.loadMemory:
      return `a = m${k};`;
    case op.loadLength:
      return 'a = wireLength | 0;';
    case op.loadXK:
      return `x = ${k | 0};`;
    case op.loadXMemory:
      return `x = m${k};`;
    case op.loadXLength:
      return 'x = wireLength | 0;';
    case op.loadXHeaderLength:
      return `${boundsCheck(`${k}`, 1)} x = (bytes[at] & 15) << 2;`;
    case op.store:
      return `m${k} = a;`;
    case op.storeX:
      return `m${k} = x;`;
    case op.addK:
    case op.addX:
      return `a = a + ${operand} | 0;`;
    case op.subtractK:
    case op.subtractX:
      return `a = a - ${operand} | 0;`;
    case op.multiplyK:
    case op.multiplyX:
      return `a = Math.imul(a, ${operand});`;
    case op.divideK:
    case op.divideX:
      return divide('/');
    case op.moduloK:
    case op.moduloX:
      return divide('%');
    case op.orK:
    case op.orX:
      return `a |= ${operand};`;
    case op.andK:
    case op.andX:
      return `a &= ${operand};`;
    case op.xorK:
    case op.xorX:
      return `a ^= ${operand};`;
    case op.shiftLeftK:
    case op.shiftLeftX:
      return shift('<<');
    case op.shiftRightK:
    case op.shiftRightX:
      return shift('>>>');
    case op.negate:
      return 'a = -a | 0;';
    case op.copyAToX:
      return 'x = a;';
    case op.copyXToA:
      return 'a = x;';
    case op.returnA:
      return 'return a !== 0;';
    default:
      return `return ${k !== 0};`;
  }
}
