// Downsamples a long trace to fit in memory. It works on raw lines, to avoid parsing most of them.
import { GvnicError } from '../../util/errors.js';
import { MAX_LINE_CHARS, parseJson, TraceParser } from './parser.js';
import { formatRecordLine } from './records.js';

const MIB = 1024 * 1024;
/** A trace of up to this size is not thinned. A larger trace is thinned to about this size. */
const BUDGET_BYTES = 32 * MIB;
/** The size limit for records that are never dropped: about two million transitions. */
const MAX_ESSENTIAL_BYTES = 256 * MIB;
/** The approximate memory cost of a kept line, in bytes, on top of its text. */
const LINE_OVERHEAD = 64;
const CHUNK_CHARS = 64 * 1024;
const TIME_FIELD = /"at": ?(-?\d+(?:\.\d+)?)/;
const ESSENTIAL_TYPES = new Set([
  ...'transition reset link degraded worker end'.split(' '),
  ...'state client fault reaction violation warning'.split(' '),
]);
const encoder = new TextEncoder();

interface KeptLine {
  /** The line's number in the file, from 0. */
  readonly number: number;
  readonly text: string;
  /** The line's index within its category. The line is kept if this is a multiple of the stride. */
  readonly ordinal: number;
}

/** Keeps every `stride`th line of one category. */
class LineSampler {
  lines: KeptLine[] = [];
  bytes = 0;
  stride = 1;
  #offeredCount = 0;

  offer(number: number, text: string, ordinal = this.#offeredCount++): void {
    if (ordinal % this.stride !== 0) return;
    // Copy the text, because a substring would keep its whole source chunk in memory.
    this.lines.push({ number, text: structuredClone(text), ordinal });
    this.bytes += text.length + LINE_OVERHEAD;
  }

  halve(): void {
    this.stride *= 2;
    this.lines = this.lines.filter(({ ordinal }) => ordinal % this.stride === 0);
    this.bytes = this.lines.reduce((sum, { text }) => sum + text.length + LINE_OVERHEAD, 0);
  }
}

/** Thins a trace chunk by chunk. Counters are running totals, so they stay exact. */
export class TraceThinner {
  readonly #name: string;
  /** The unmodified input, which is kept until it exceeds `BUDGET_BYTES`. */
  #unthinned: { chunks: Uint8Array[]; bytes: number } | undefined = { chunks: [], bytes: 0 };
  readonly #decoder = new TextDecoder();
  #partialLine = '';
  #lineCount = 0;

  readonly #essential = new LineSampler();
  readonly #samples = new LineSampler();
  /** Samples next to a transition, or at the start or end of backpressure. */
  readonly #turningPoints = new LineSampler();
  /** Successful admin commands and repeated `info` records. Each bring-up keeps all or none. */
  readonly #bringUpRecords = new LineSampler();
  readonly #otherRecords = new LineSampler();
  #resetCount = 0;
  #lastInfo = '';
  #wasHeld = false;
  #afterTransition = false;
  /** The latest sample. It waits for the next line, since a sample before a transition is kept. */
  #pendingSample: { number: number; text: string; isTurningPoint: boolean } | undefined;
  #lastSample: KeptLine | undefined;

  constructor(name: string) {
    this.#name = name;
  }

  push(bytes: Uint8Array): void {
    const unthinned = this.#unthinned;
    if (unthinned === undefined) return this.#addChunk(bytes);
    unthinned.chunks.push(bytes);
    unthinned.bytes += bytes.length;
    if (unthinned.bytes <= BUDGET_BYTES) return;
    this.#unthinned = undefined;
    for (const chunk of unthinned.chunks) this.#addChunk(chunk);
  }

  /** Returns the thinned trace. Dropped lines are left empty, to preserve line numbers. */
  end(): Uint8Array[] {
    if (this.#unthinned) return this.#unthinned.chunks;
    this.#flushPendingSample();
    const kept = [this.#essential, ...this.#samplers].flatMap(({ lines }) => lines);
    if (this.#lastSample) kept.push(this.#lastSample);
    kept.sort((a, b) => a.number - b.number);

    const chunks: Uint8Array[] = [];
    let [text, next, hasNote] = ['', 0, false];
    for (const line of [...kept, { number: this.#lineCount, text: undefined }]) {
      if (line.number < next) continue;
      const gap = line.number - next;
      if (gap > 0) text += (hasNote ? '\n' : this.#thinningNote(kept, next)) + '\n'.repeat(gap - 1);
      hasNote ||= gap > 0;
      text += line.text === undefined ? this.#partialLine : `${line.text}\n`;
      next = line.number + 1;
      if (text.length < CHUNK_CHARS && line.text !== undefined) continue;
      chunks.push(encoder.encode(text));
      text = '';
    }
    return chunks;
  }

  get #samplers(): LineSampler[] {
    return [this.#samples, this.#turningPoints, this.#bringUpRecords, this.#otherRecords];
  }

  #addChunk(bytes: Uint8Array): void {
    const lines = (this.#partialLine + this.#decoder.decode(bytes, { stream: true })).split('\n');
    this.#partialLine = lines.pop()!.slice(0, MAX_LINE_CHARS + 1);
    // Parse the header now, to refuse a large file that is not a trace before reading all of it.
    if (this.#lineCount === 0 && (lines.length > 0 || this.#partialLine.length > MAX_LINE_CHARS))
      new TraceParser(this.#name).push(encoder.encode(`${lines[0] ?? this.#partialLine}\n`));
    for (const line of lines) this.#addLine(this.#lineCount++, line.slice(0, MAX_LINE_CHARS + 1));

    const samplers = this.#samplers;
    while (samplers.reduce((sum, each) => sum + each.bytes, 0) > BUDGET_BYTES) {
      const largest = samplers.reduce((a, b) => (b.bytes > a.bytes ? b : a));
      if (largest.stride > this.#lineCount) break;
      largest.halve();
    }
    if (this.#essential.bytes <= MAX_ESSENTIAL_BYTES) return;
    throw new GvnicError(
      'bad-trace',
      `${this.#name} has more than 256 MiB of transitions alone. Open a part of it, with its first line.`,
    );
  }

  #addLine(number: number, text: string): void {
    if (number === 0) return this.#essential.offer(number, text);
    const type = recordTypeOf(text);
    const isTransition = type === 'transition' || type === 'state';
    if (isTransition && this.#pendingSample) this.#pendingSample.isTurningPoint = true;
    this.#flushPendingSample();
    if (type === 'reset') this.#resetCount++;
    if (isTransition) this.#afterTransition = true;

    if (type === 'sample' || type === 'device') this.#takeSample(number, text);
    else if (ESSENTIAL_TYPES.has(type) || (type === 'info' && this.#isNewInfo(text)))
      this.#essential.offer(number, text);
    else if (type === 'info' || (type === 'admin' && text.includes('"passed"')))
      this.#bringUpRecords.offer(number, text, this.#resetCount);
    else if (text.trim() !== '') this.#otherRecords.offer(number, text);
  }

  #takeSample(number: number, text: string): void {
    const isHeld = text.includes('"backpressured"') || text.includes('"stalled"');
    const isTurningPoint = this.#afterTransition || isHeld !== this.#wasHeld;
    [this.#wasHeld, this.#afterTransition] = [isHeld, false];
    this.#pendingSample = { number, text, isTurningPoint };
    this.#lastSample = { number, text, ordinal: 0 };
  }

  #flushPendingSample(): void {
    const sample = this.#pendingSample;
    this.#pendingSample = undefined;
    if (sample === undefined) return;
    (sample.isTurningPoint ? this.#turningPoints : this.#samples).offer(sample.number, sample.text);
  }

  #isNewInfo(text: string): boolean {
    const before = this.#lastInfo;
    this.#lastInfo = text.replace(TIME_FIELD, '');
    return this.#lastInfo !== before;
  }

  /** Builds the note that says how the trace was thinned. It replaces the first dropped line. */
  #thinningNote(kept: readonly KeptLine[], number: number): string {
    const kinds = ['samples', 'samples at turning points', "bring-ups' commands", 'other records'];
    const parts = this.#samplers.flatMap(({ stride }, index) =>
      stride > 1 ? `1 in ${stride} ${kinds[index]}` : [],
    );
    const near = kept.find((line) => line.number >= number - 1 && TIME_FIELD.test(line.text));
    const at = Number(TIME_FIELD.exec(near?.text ?? '')?.[1] ?? 0);
    if (parts.length === 0) return '\n';
    const text = `This trace is thinned to ${parts.join(', and ')}. It has every transition and reset.`;
    return formatRecordLine({ type: 'note', at, text, thinned: true });
  }
}

function recordTypeOf(line: string): string {
  const first = /^\{"type":"(\w+)"/.exec(line)?.[1];
  if (first !== undefined) return first;
  // `type` is not the first field, so another tool must have rewritten the trace.
  return String((parseJson(line) as { type?: unknown } | null)?.type);
}
