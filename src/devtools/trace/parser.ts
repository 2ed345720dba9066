import * as v from 'valibot';
import { GvnicError } from '../../util/errors.js';
import { tooDeepAt } from '../../util/json-depth.js';
import { TRACE_FORMAT, TRACE_VERSION, type TraceRecord } from './records.js';
import { anyHeader, anyRecord, isKnownType, wrongFieldOf } from './schemas.js';

/** Far above any record, and low enough that a file with no line ends is refused early. */
export const MAX_LINE = 1024 * 1024;
/** Far above any record, and far below what overflows the stack of code that walks one. */
const MAX_DEPTH = 64;

/** Reads a trace piece by piece. It throws only if there is no trace that it can read at all. */
export class TraceParser {
  readonly #name: string;
  readonly #decoder = new TextDecoder();
  #rest = '';
  #lines = 0;
  #ended = false;
  #damage: { readonly first: string; lines: number } | undefined;

  /** Messages call the trace `name`. */
  constructor(name: string) {
    this.#name = name;
  }

  push(bytes: Uint8Array): TraceRecord[] {
    const lines = (this.#rest + this.#decoder.decode(bytes, { stream: true })).split('\n');
    // Enough is kept to know that the line is too long, once it ends.
    this.#rest = lines.pop()!.slice(0, MAX_LINE + 1);
    if (this.#lines === 0 && lines.length === 0 && this.#rest.length > MAX_LINE) this.end();
    return lines.flatMap((line) => this.#read(line));
  }

  /** Returns a last record that had no line end, and what was wrong with the trace, if anything. */
  end(): { records: TraceRecord[]; problem: string | undefined } {
    const rest = this.#rest;
    if (this.#lines === 0 && rest === '') {
      throw new GvnicError(
        'bad-trace',
        `${this.#name} is not a gvnic trace: it is empty. Record one with --trace FILE, on a disk with room.`,
      );
    }
    const torn =
      this.#lines > 0 && rest !== '' && rest.length <= MAX_LINE && parseJson(rest) === undefined;
    const records = torn ? [] : this.#read(rest);
    const problems = [];
    if (this.#damage !== undefined) {
      const { first, lines } = this.#damage;
      const left = lines === 1 ? 'That line is' : `That line and ${lines - 1} more are`;
      problems.push(`${this.#name} is damaged: ${first}. ${left} left out.`);
    }
    if (torn || !this.#ended)
      problems.push(`${this.#name} was cut short, and opens up to the cut.`);
    return { records, problem: problems.join(' ') || undefined };
  }

  #read(line: string): TraceRecord[] {
    if (++this.#lines === 1) return this.#checkHeader(parseJson(line));
    if (line.length > MAX_LINE) return this.#skip(`is longer than ${MAX_LINE} characters`);
    if (line.trim() === '') return [];
    if (tooDeepAt(line, MAX_DEPTH) !== undefined)
      return this.#skip(`is nested more than ${MAX_DEPTH} deep`);
    const record = parseJson(line);
    if (!v.is(anyRecord, record)) return this.#skip('is not a record');
    // Later releases may add kinds of record, and fields, within a version.
    if (!isKnownType(record.type)) return [];
    const field = wrongFieldOf(record.type, record);
    if (field !== undefined) return this.#skip(`has no valid "${field}"`);
    this.#ended = record.type === 'end';
    return [record as unknown as TraceRecord];
  }

  #checkHeader(header: unknown): [] {
    if (!v.is(anyHeader, header) || header.format !== TRACE_FORMAT) {
      throw new GvnicError(
        'bad-trace',
        `${this.#name} is not a gvnic trace: it does not begin with a trace's header. Record one with --trace FILE.`,
      );
    }
    if (header.version === TRACE_VERSION) return [];
    throw new GvnicError(
      'bad-trace',
      `${this.#name} is a trace of version ${header.version}, and this gvnic reads version ${TRACE_VERSION}. Open it with a newer gvnic.`,
    );
  }

  #skip(why: string): [] {
    this.#damage ??= { first: `line ${this.#lines} ${why}`, lines: 0 };
    this.#damage.lines++;
    return [];
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
