import * as v from 'valibot';
import { GvnicError } from '../../util/errors.js';
import { tooDeepAt } from '../../util/json-depth.js';
import { TRACE_FORMAT, TRACE_VERSION, type TraceRecord } from './records.js';
import { headerSchema, typedRecordSchema, isKnownType, firstInvalidField } from './schemas.js';

/** Far longer than any record, but short enough to refuse a file with no newlines early. */
export const MAX_LINE_CHARS = 1024 * 1024;
/** Far deeper than any record nests, but too shallow to overflow the stack of recursive code. */
const MAX_DEPTH = 64;

/** Parses a trace chunk by chunk. It skips damaged lines, and throws only if the header is bad. */
export class TraceParser {
  readonly #name: string;
  readonly #decoder = new TextDecoder();
  #partialLine = '';
  #linesRead = 0;
  #sawEndRecord = false;
  #damagedLines: { readonly first: string; lines: number } | undefined;

  /** `name` identifies the trace in error messages. */
  constructor(name: string) {
    this.#name = name;
  }

  push(bytes: Uint8Array): TraceRecord[] {
    const lines = (this.#partialLine + this.#decoder.decode(bytes, { stream: true })).split('\n');
    // Truncate an overlong line, but keep enough of it to fail the length check when it ends.
    this.#partialLine = lines.pop()!.slice(0, MAX_LINE_CHARS + 1);
    if (this.#linesRead === 0 && lines.length === 0 && this.#partialLine.length > MAX_LINE_CHARS)
      this.end();
    return lines.flatMap((line) => this.#parseLine(line));
  }

  /** Returns the final record if it had no newline, and a description of any damage found. */
  end(): { records: TraceRecord[]; problem: string | undefined } {
    const rest = this.#partialLine;
    if (this.#linesRead === 0 && rest === '') {
      throw new GvnicError(
        'bad-trace',
        `${this.#name} is not a gvnic trace: it is empty. Record one with --trace FILE, on a disk with room.`,
      );
    }
    const mayBeRecord = this.#linesRead > 0 && rest !== '' && rest.length <= MAX_LINE_CHARS;
    const endsMidLine = mayBeRecord && parseJson(rest) === undefined;
    const records = endsMidLine ? [] : this.#parseLine(rest);
    const problems = [];
    if (this.#damagedLines !== undefined) {
      const { first, lines } = this.#damagedLines;
      const subject = lines === 1 ? 'That line is' : `That line and ${lines - 1} more are`;
      problems.push(`${this.#name} is damaged: ${first}. ${subject} left out.`);
    }
    if (endsMidLine || !this.#sawEndRecord)
      problems.push(`${this.#name} was cut short, and opens up to the cut.`);
    return { records, problem: problems.join(' ') || undefined };
  }

  #parseLine(line: string): TraceRecord[] {
    if (++this.#linesRead === 1) return this.#checkHeader(parseJson(line));
    if (line.length > MAX_LINE_CHARS)
      return this.#skipLine(`is longer than ${MAX_LINE_CHARS} characters`);
    if (line.trim() === '') return [];
    if (tooDeepAt(line, MAX_DEPTH) !== undefined)
      return this.#skipLine(`is nested more than ${MAX_DEPTH} deep`);
    const record = parseJson(line);
    if (!v.is(typedRecordSchema, record)) return this.#skipLine('is not a record');
    // Skip unknown record types: later releases may add types and fields to the same version.
    if (!isKnownType(record.type)) return [];
    const field = firstInvalidField(record.type, record);
    if (field !== undefined) return this.#skipLine(`has no valid "${field}"`);
    this.#sawEndRecord = record.type === 'end';
    return [record as unknown as TraceRecord];
  }

  #checkHeader(header: unknown): [] {
    if (!v.is(headerSchema, header) || header.format !== TRACE_FORMAT) {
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

  #skipLine(why: string): [] {
    this.#damagedLines ??= { first: `line ${this.#linesRead} ${why}`, lines: 0 };
    this.#damagedLines.lines++;
    return [];
  }
}

/** Returns undefined if the text is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
