// Makes a long trace fit in memory. It works on lines, since most are left out without being parsed.
import { GvnicError } from '../../util/errors.js';
import { MAX_LINE, TraceParser } from './parser.js';
import { lineOf } from './records.js';

const MIB = 1024 * 1024;
/** A trace of up to this size stays as it is. */
const BUDGET_BYTES = 32 * MIB;
/** Of what is never left out: some two million transitions. */
const MAX_ESSENTIAL_BYTES = 256 * MIB;
/** About what a line costs in memory besides its text. */
const LINE_OVERHEAD = 64;
const PIECE_CHARS = 64 * 1024;
const AT = /"at": ?(-?\d+(?:\.\d+)?)/;
const ESSENTIAL = new Set(['transition', 'reset', 'link', 'degraded', 'worker', 'end']);

interface Line {
  /** Its place in the file. */
  readonly number: number;
  readonly text: string;
  /** Its place among its kind. */
  readonly ordinal: number;
}

/** Every `stride`th line of one kind. */
class Sieve {
  lines: Line[] = [];
  bytes = 0;
  stride = 1;
  #offered = 0;

  offer(number: number, text: string, ordinal = this.#offered++): void {
    if (ordinal % this.stride !== 0) return;
    // A copy, or the line would keep alive all of the piece that it was cut from.
    this.lines.push({ number, text: structuredClone(text), ordinal });
    this.bytes += text.length + LINE_OVERHEAD;
  }

  halve(): void {
    this.stride *= 2;
    this.lines = this.lines.filter(({ ordinal }) => ordinal % this.stride === 0);
    this.bytes = this.lines.reduce((sum, { text }) => sum + text.length + LINE_OVERHEAD, 0);
  }
}

/** Takes a trace piece by piece, and gives back a trace. Counters are totals, so they stay exact. */
export class TraceThinner {
  readonly #name: string;
  /** Until it has passed the budget. */
  #whole: { pieces: Uint8Array[]; bytes: number } | undefined = { pieces: [], bytes: 0 };
  readonly #decoder = new TextDecoder();
  #rest = '';
  #count = 0;

  readonly #essential = new Sieve();
  readonly #samples = new Sieve();
  /** Samples beside a transition, or at the start or end of backpressure. */
  readonly #turningPoints = new Sieve();
  /** Admin commands that passed, numbered by their reset, so that a bring-up has all or none. */
  readonly #routine = new Sieve();
  readonly #others = new Sieve();
  #resets = 0;
  #lastInfo = '';
  #wasHeld = false;
  #afterTransition = false;
  /** The last sample, until the next line shows which kind it is. */
  #sample: { number: number; text: string; isTurningPoint: boolean } | undefined;
  #lastSample: Line | undefined;

  constructor(name: string) {
    this.#name = name;
  }

  push(bytes: Uint8Array): void {
    const whole = this.#whole;
    if (whole === undefined) return this.#split(bytes);
    whole.pieces.push(bytes);
    whole.bytes += bytes.length;
    if (whole.bytes <= BUDGET_BYTES) return;
    this.#whole = undefined;
    for (const piece of whole.pieces) this.#split(piece);
  }

  /** A line that is left out becomes an empty one, so that a damaged line keeps its number. */
  end(): Uint8Array[] {
    if (this.#whole) return this.#whole.pieces;
    this.#placeSample();
    const kept = [this.#essential, ...this.#sieves].flatMap(({ lines }) => lines);
    if (this.#lastSample) kept.push(this.#lastSample);
    kept.sort((a, b) => a.number - b.number);

    const encoder = new TextEncoder();
    const pieces: Uint8Array[] = [];
    let [text, next, isNoted] = ['', 0, false];
    for (const line of [...kept, { number: this.#count, text: undefined }]) {
      if (line.number < next) continue;
      const gap = line.number - next;
      if (gap > 0) text += (isNoted ? '\n' : this.#note(kept, next)) + '\n'.repeat(gap - 1);
      isNoted ||= gap > 0;
      text += line.text === undefined ? this.#rest : `${line.text}\n`;
      next = line.number + 1;
      if (text.length < PIECE_CHARS && line.text !== undefined) continue;
      pieces.push(encoder.encode(text));
      text = '';
    }
    return pieces;
  }

  get #sieves(): Sieve[] {
    return [this.#samples, this.#turningPoints, this.#routine, this.#others];
  }

  #split(bytes: Uint8Array): void {
    const lines = (this.#rest + this.#decoder.decode(bytes, { stream: true })).split('\n');
    this.#rest = lines.pop()!.slice(0, MAX_LINE + 1);
    if (this.#count === 0 && (lines.length > 0 || this.#rest.length > MAX_LINE))
      this.#checkHeader(lines[0] ?? this.#rest);
    for (const line of lines) this.#take(this.#count++, line.slice(0, MAX_LINE + 1));

    const sieves = this.#sieves;
    while (sieves.reduce((sum, each) => sum + each.bytes, 0) > BUDGET_BYTES) {
      const largest = sieves.reduce((a, b) => (b.bytes > a.bytes ? b : a));
      if (largest.stride > this.#count) break;
      largest.halve();
    }
    if (this.#essential.bytes <= MAX_ESSENTIAL_BYTES) return;
    throw new GvnicError(
      'bad-trace',
      `${this.#name} has more than 256 MiB of transitions alone. Open a part of it, with its first line.`,
    );
  }

  /** A large file that is no trace is refused before it is read. */
  #checkHeader(line: string): void {
    new TraceParser(this.#name).push(new TextEncoder().encode(`${line}\n`));
  }

  #take(number: number, text: string): void {
    if (number === 0) return this.#essential.offer(number, text);
    const type = typeOf(text);
    if (type === 'transition' && this.#sample) this.#sample.isTurningPoint = true;
    this.#placeSample();
    if (type === 'reset') this.#resets++;
    if (type === 'transition') this.#afterTransition = true;

    if (type === 'sample') this.#takeSample(number, text);
    else if (ESSENTIAL.has(type) || (type === 'info' && this.#isNewInfo(text)))
      this.#essential.offer(number, text);
    else if (type === 'info' || (type === 'admin' && text.includes('"passed"')))
      this.#routine.offer(number, text, this.#resets);
    else if (text.trim() !== '') this.#others.offer(number, text);
  }

  #takeSample(number: number, text: string): void {
    const isHeld = text.includes('"backpressured"') || text.includes('"stalled"');
    const isTurningPoint = this.#afterTransition || isHeld !== this.#wasHeld;
    [this.#wasHeld, this.#afterTransition] = [isHeld, false];
    this.#sample = { number, text, isTurningPoint };
    this.#lastSample = { number, text, ordinal: 0 };
  }

  #placeSample(): void {
    const sample = this.#sample;
    this.#sample = undefined;
    if (sample === undefined) return;
    (sample.isTurningPoint ? this.#turningPoints : this.#samples).offer(sample.number, sample.text);
  }

  #isNewInfo(text: string): boolean {
    const before = this.#lastInfo;
    this.#lastInfo = text.replace(AT, '');
    return this.#lastInfo !== before;
  }

  /** In the place of the first line that was left out. */
  #note(kept: readonly Line[], number: number): string {
    const kinds = ['samples', 'samples at turning points', "bring-ups' commands", 'other records'];
    const parts = this.#sieves.flatMap(({ stride }, place) =>
      stride > 1 ? `1 in ${stride} ${kinds[place]}` : [],
    );
    const near = kept.find((line) => line.number >= number - 1 && AT.test(line.text));
    const at = Number(AT.exec(near?.text ?? '')?.[1] ?? 0);
    if (parts.length === 0) return '\n';
    const text = `This trace is thinned to ${parts.join(', and ')}. It has every transition and reset.`;
    return lineOf({ type: 'note', at, text, thinned: true });
  }
}

function typeOf(line: string): string {
  const first = /^\{"type":"(\w+)"/.exec(line)?.[1];
  if (first !== undefined) return first;
  // Another tool has put the fields in another order.
  try {
    return String((JSON.parse(line) as { type?: unknown }).type);
  } catch {
    return '';
  }
}
