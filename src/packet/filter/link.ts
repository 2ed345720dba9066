// Compiles a filter expression in time that grows with its length. libpcap's optimiser takes cubic
// time, and its recursion overflows the stack at some thousands of terms. A long expression is
// therefore compiled in parts, whose programs are then linked by jumps.
import { GvnicError, hasCode } from '../../util/errors.js';
import {
  ExpressionParser,
  junctionOf,
  tokensOf,
  type Expression,
  type Junction,
  type Term,
} from './expression.js';
import { MAX_INSTRUCTIONS, op, type FilterInstruction } from './instructions.js';

/** libpcap's compiler. It throws `invalid-option` for an expression that it refuses. */
export type PcapCompiler = (expression: string, optimize: boolean) => FilterInstruction[];

const MAX_TERMS = 4096;
/** The most terms that libpcap gets at once. */
const PART_TERMS = 32;
/** The most words and signs in one term, which cannot be split. */
const MAX_TERM_TOKENS = 256;
/** These keywords compute offsets at run time, which one part cannot pass to the next. */
const UNSPLITTABLE = new Set(['geneve', 'vxlan']);
const MAX_UNSPLIT_TERMS = 256;
/** libpcap's own value for "accept": the most bytes to keep. */
const ACCEPT = 262_144;

const USE_A_SET =
  'Merge addresses into prefixes, as in net 10.0.0.0/8, or look them up in a Set: blocked.has(headersOf(packet).ip?.source).';

function tooLong(problem: string, remedy = USE_A_SET): GvnicError {
  return new GvnicError('invalid-option', `The filter is too long: ${problem}. ${remedy}`);
}

export function compileExpression(source: string, compile: PcapCompiler): FilterInstruction[] {
  // libpcap would stop reading at a NUL, and compile only part of the expression.
  if (source.includes('\0'))
    throw new GvnicError('invalid-option', 'The filter has a NUL character in it. Take that out.');
  const tokens = tokensOf(source);
  let terms = 1;
  let termTokens = 0;
  for (const token of tokens) {
    if (junctionOf(token)) [terms, termTokens] = [terms + 1, 0];
    else if (token.text !== '(' && token.text !== ')' && ++termTokens > MAX_TERM_TOKENS)
      throw tooLong(
        `one of its terms has over ${MAX_TERM_TOKENS} words`,
        'Test that in JavaScript, on headersOf(packet).',
      );
  }
  if (terms > MAX_TERMS) throw tooLong(`it has ${terms} terms, and the limit is ${MAX_TERMS}`);
  const unsplittable = tokens.find(({ text }) => UNSPLITTABLE.has(text))?.text;
  if (unsplittable && terms > MAX_UNSPLIT_TERMS)
    throw tooLong(
      `with ${unsplittable}, the limit is ${MAX_UNSPLIT_TERMS} terms`,
      'Use decapsulate, and filter the inner frames.',
    );
  if (terms <= PART_TERMS || unsplittable) return compile(source, true);
  return new Linker(compile).link(ExpressionParser.parse(source, tokens));
}

/** Writes a program from its end backwards. A label is a distance from that end. */
class Linker {
  readonly #compile: PcapCompiler;
  readonly #reversed: FilterInstruction[] = [ACCEPT, 0].map((k) => ({
    code: op.returnK,
    jt: 0,
    jf: 0,
    k,
  }));
  readonly #termCounts = new Map<Expression, number>();

  constructor(compile: PcapCompiler) {
    this.#compile = compile;
  }

  link(expression: Expression): FilterInstruction[] {
    this.#emit(expression, 1, 2);
    return this.#reversed.reverse();
  }

  /** Writes code that jumps to `ifTrue` or `ifFalse`, and returns the label of its start. */
  #emit(expression: Expression, ifTrue: number, ifFalse: number): number {
    if (expression.kind === 'term' || this.#countTerms(expression) <= PART_TERMS)
      return this.#emitPart(expression, ifTrue, ifFalse);
    if (expression.kind === 'not') return this.#emit(expression.operand, ifFalse, ifTrue);
    const isAnd = expression.kind === 'and';
    return this.#partsOf(expression).reduceRight(
      (next, part) => this.#emit(part, isAnd ? next : ifTrue, isAnd ? ifFalse : next),
      isAnd ? ifTrue : ifFalse,
    );
  }

  /** Gathers a junction's operands into runs that libpcap can take at once. */
  #partsOf({ kind, operands }: Junction): Expression[] {
    const runs: Expression[][] = [];
    let room = 0;
    for (const operand of operands) {
      const terms = this.#countTerms(operand);
      if (terms > room) {
        runs.push([]);
        room = PART_TERMS;
      }
      runs.at(-1)!.push(operand);
      room -= terms;
    }
    return runs.map((run) => (run.length === 1 ? run[0]! : { kind, operands: run }));
  }

  #emitPart(part: Expression, ifTrue: number, ifFalse: number): number {
    // Each shifting keyword is repeated in a test that always passes, to get the same offsets.
    const shifts = firstTermOf(part).shifts.map((keyword) => `(${keyword} or len >= 0) and `);
    if (shifts.length > PART_TERMS)
      throw tooLong(
        `it has over ${PART_TERMS} of vlan, mpls and pppoes`,
        'Each looks one header deeper. For a list of VLANs, write: vlan and (ether[14:2] & 0xfff = 1 or …)',
      );
    const text = `${shifts.join('')}(${this.#textOf(part)})`;
    // The optimiser refuses a part that can never match, which is no fault within a longer filter.
    const program = this.#tryCompile(text, true) ?? this.#compile(text, false);
    const reversed = this.#reversed;
    for (const instruction of program.reverse()) {
      const k = reversed.length - (instruction.k === 0 ? ifFalse : ifTrue);
      reversed.push(
        instruction.code === op.returnK ? { code: op.jump, jt: 0, jf: 0, k } : instruction,
      );
    }
    if (reversed.length <= MAX_INSTRUCTIONS) return reversed.length;
    throw tooLong(`it needs more than the limit of ${MAX_INSTRUCTIONS} instructions`);
  }

  #textOf(expression: Expression): string {
    if (expression.kind === 'term') return this.#qualify(expression);
    if (expression.kind === 'not') return `not (${this.#textOf(expression.operand)})`;
    return expression.operands
      .map((operand) => `(${this.#textOf(operand)})`)
      .join(` ${expression.kind} `);
  }

  /** In `host a or b or tcp`, `b` needs the qualifier and `tcp` does not. Only libpcap can tell. */
  #qualify({ text, inherited }: Term): string {
    return inherited === '' || this.#tryCompile(text, false) ? text : `${inherited} ${text}`;
  }

  #tryCompile(text: string, optimize: boolean): FilterInstruction[] | undefined {
    try {
      return this.#compile(text, optimize);
    } catch (error) {
      if (hasCode(error, 'invalid-option')) return undefined;
      throw error;
    }
  }

  #countTerms(expression: Expression): number {
    if (expression.kind === 'term') return 1;
    if (expression.kind === 'not') return this.#countTerms(expression.operand);
    let count = this.#termCounts.get(expression);
    count ??= expression.operands.reduce((sum, operand) => sum + this.#countTerms(operand), 0);
    this.#termCounts.set(expression, count);
    return count;
  }
}

function firstTermOf(expression: Expression): Term {
  if (expression.kind === 'term') return expression;
  return firstTermOf(expression.kind === 'not' ? expression.operand : expression.operands[0]!);
}
