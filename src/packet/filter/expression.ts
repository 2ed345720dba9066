// Finds the `and`, `or` and `not` of a filter expression, so that a long one can be compiled in
// parts. libpcap alone interprets the terms between them. Reference: libpcap's grammar.y.
import { GvnicError } from '../../util/errors.js';

export type Expression = Term | Negation | Junction;

/** A piece with no `and` or `or` in it, such as `not tcp port 80` or `(ip[0] & 15) > 5`. */
export interface Term {
  readonly kind: 'term';
  readonly text: string;
  /** The last qualifier before this term, such as the `host` that `b` takes in `host a or b`. */
  readonly inherited: string;
  /** The keywords before this term that move the offsets of all later terms, such as `vlan`. */
  readonly shifts: readonly string[];
}

export interface Negation {
  readonly kind: 'not';
  readonly operand: Expression;
}

export interface Junction {
  readonly kind: 'and' | 'or';
  readonly operands: Expression[];
}

export interface Token {
  readonly text: string;
  readonly start: number;
}

const TOKEN =
  /\b(?:src|dst)\s+(?:or|and)\s+(?:src|dst)\b(?![.:-])|\\[^\s!()]+|[\w.:-]+|&&|\|\||!=|\S/g;
const QUALIFIER_END = /^(?:host|net|port|portrange|proto|gateway|(?:src|dst)(?:\s.*)?)$/s;
const SHIFTS = new Set(['vlan', 'mpls', 'pppoes']);
/** The deepest nesting of operators. It bounds the stack, here and in libpcap. */
const MAX_DEPTH = 1000;

export const tokensOf = (text: string): Token[] =>
  Array.from(text.matchAll(TOKEN), (match) => ({ text: match[0], start: match.index }));

export function junctionOf(token: Token | undefined): Junction['kind'] | undefined {
  if (token?.text === 'and' || token?.text === '&&') return 'and';
  return token?.text === 'or' || token?.text === '||' ? 'or' : undefined;
}

const isNot = ({ text }: Token): boolean => text === 'not' || text === '!';

/** The words that say what kind of id follows, such as `tcp dst port`. It is '' if there are none. */
export function qualifierOf(tokens: readonly Token[]): string {
  const words = tokens.slice(
    Math.max(
      0,
      tokens.findIndex((token) => !isNot(token)),
    ),
  );
  const firstOther = words.findIndex(({ text }) => !/^[a-z][a-z\d\s]*$/.test(text));
  const leading = firstOther < 0 ? words : words.slice(0, firstOther);
  const last = leading.findLastIndex(({ text }) => QUALIFIER_END.test(text));
  return leading
    .slice(0, last + 1)
    .map(({ text }) => text)
    .join(' ');
}

export class ExpressionParser {
  readonly #source: string;
  readonly #tokens: readonly Token[];
  /** The index of each `(` that encloses an `and` or `or`. Any other is part of a term. */
  readonly #groups = new Set<number>();
  #next = 0;
  #shifts: readonly string[] = [];

  /** Throws `invalid-option` if the expression's parentheses or operators are out of place. */
  static parse(source: string, tokens: readonly Token[]): Expression {
    const parser = new ExpressionParser(source, tokens);
    const expression = parser.#parseJunctions('', 0);
    return parser.#next === tokens.length ? expression : parser.#refuse();
  }

  private constructor(source: string, tokens: readonly Token[]) {
    this.#source = source;
    this.#tokens = tokens;
    const open: number[] = [];
    for (const [index, token] of tokens.entries()) {
      if (token.text === '(') open.push(index);
      const enclosesJunction =
        token.text === ')' ? this.#groups.has(open.pop()!) : junctionOf(token);
      if (enclosesJunction && open.length > 0) this.#groups.add(open.at(-1)!);
    }
  }

  /** In this language `and` and `or` bind equally, from the left. */
  #parseJunctions(inherited: string, depth: number): Expression {
    let [left, qualifier] = this.#parseOperand(inherited, depth);
    for (let kind; (kind = junctionOf(this.#tokens[this.#next]));) {
      this.#next++;
      let right;
      [right, qualifier] = this.#parseOperand(qualifier, depth);
      if (left.kind !== kind) {
        left = { kind, operands: [left] };
        depth++;
      }
      (left as Junction).operands.push(...(right.kind === kind ? right.operands : [right]));
    }
    return left;
  }

  /** Returns a term or a group, and the qualifier that the next operand inherits. */
  #parseOperand(inherited: string, depth: number): [Expression, string] {
    if (depth > MAX_DEPTH) {
      throw new GvnicError(
        'invalid-option',
        `The filter nests its operators more than ${MAX_DEPTH} deep. Write a list as: a or b or c`,
      );
    }
    const tokens = this.#takeUntilOperator();
    const qualifier = qualifierOf(tokens) || inherited;
    if (!this.#groups.has(this.#next)) return [this.#termOf(tokens, inherited), qualifier];
    const words = tokens.filter((token) => !isNot(token));
    if (words.map(({ text }) => text).join(' ') !== qualifierOf(tokens)) this.#refuse();
    this.#next++;
    const group = this.#parseJunctions(qualifier, depth + 1);
    if (this.#tokens[this.#next]?.text !== ')') this.#refuse();
    this.#next++;
    const isNegated = (tokens.length - words.length) % 2 === 1;
    return [isNegated ? { kind: 'not', operand: group } : group, qualifier];
  }

  /** Takes tokens up to the next `and`, `or`, or start or end of a group. */
  #takeUntilOperator(): Token[] {
    const start = this.#next;
    for (let depth = 0, token; (token = this.#tokens[this.#next]); this.#next++) {
      if (junctionOf(token) || this.#groups.has(this.#next)) break;
      if (token.text === '(') depth++;
      if (token.text === ')' && depth-- === 0) break;
    }
    return this.#tokens.slice(start, this.#next);
  }

  #termOf(tokens: readonly Token[], inherited: string): Term {
    const last = tokens.at(-1) ?? this.#refuse();
    const text = this.#source.slice(tokens[0]!.start, last.start + last.text.length);
    const shifts = this.#shifts;
    const own = tokens.map((token) => token.text).filter((word) => SHIFTS.has(word));
    if (own.length > 0) this.#shifts = [...shifts, ...own];
    return { kind: 'term', text, inherited: qualifierOf(tokens) ? '' : inherited, shifts };
  }

  #refuse(): never {
    const at = this.#tokens[this.#next]?.start ?? this.#source.length;
    throw new GvnicError(
      'invalid-option',
      `The filter has a syntax error at character ${at + 1}. See man pcap-filter.`,
    );
  }
}
