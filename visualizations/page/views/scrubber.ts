// The slider that selects a position in the trace. It moves by records and not by time, so that
// each step of a 2 ms reset can still be selected.
import { find, html, setText } from '../dom.js';
import { isHeld } from '../pressure.js';
import type { TraceBuffer } from '../trace-buffer.js';

const PLAY_STEP_MS = 100;
const MAX_MARKS = 500;

export class Scrubber {
  readonly #trace: () => TraceBuffer;
  readonly #slider = find<HTMLInputElement>('#scrubber');
  #playTimer: ReturnType<typeof setInterval> | undefined;
  #shadedFor: { trace?: TraceBuffer; version: number } = { version: 0 };

  constructor(trace: () => TraceBuffer) {
    this.#trace = trace;
    this.#slider.addEventListener('input', () => this.#seek(this.#slider.valueAsNumber));
    find('#previous').addEventListener('click', () => this.#stepToEvent(-1));
    find('#next').addEventListener('click', () => this.#stepToEvent(1));
    find('#play').addEventListener('click', () => this.#togglePlay());
  }

  show(): void {
    const trace = this.#trace();
    const { records, index, origin, live, following } = trace;
    const time = `${(((records[index]?.at ?? origin) - origin) / 1000).toFixed(3)} s`;
    this.#slider.max = String(Math.max(0, records.length - 1));
    this.#slider.valueAsNumber = index;
    this.#slider.ariaValueText = time;
    setText(find('#time'), time);
    const moving = live ? following : this.#playTimer !== undefined;
    setText(find('#play'), moving ? 'Pause' : live ? 'Go live' : 'Play');
    if (trace !== this.#shadedFor.trace || trace.version !== this.#shadedFor.version)
      shadeTrack(trace);
    this.#shadedFor = { trace, version: trace.version };
  }

  #seek(index: number | undefined): void {
    clearInterval(this.#playTimer);
    this.#playTimer = undefined;
    this.#trace().seek(index);
  }

  #stepToEvent(direction: 1 | -1): void {
    const trace = this.#trace();
    const found = trace.search(
      trace.index + direction,
      direction,
      ({ type }) => type !== 'sample' && type !== 'info',
    );
    if (found !== -1) this.#seek(found);
  }

  #togglePlay(): void {
    const trace = this.#trace();
    if (trace.live) return this.#seek(trace.following ? trace.index : undefined);
    if (this.#playTimer !== undefined) return this.#seek(trace.index);
    const atEnd = (): boolean => trace.index >= trace.records.length - 1;
    if (atEnd()) trace.seek(0);
    this.#playTimer = setInterval(() => {
      if (atEnd() || trace !== this.#trace()) this.#seek(this.#trace().index);
      else trace.seek(trace.index + 1);
    }, PLAY_STEP_MS);
  }
}

/** Shades the parts of the slider where the NIC was not running or a queue was backpressured. */
function shadeTrack({ records }: TraceBuffer): void {
  const marks: { kind: string; from: number; to: number }[] = [];
  let [running, held] = [true, false];
  records.forEach((record, index) => {
    if (record.type === 'transition') running = record.state === 'running';
    if (record.type === 'sample')
      held = record.queues.some(({ rx, tx }) => isHeld(rx) || isHeld(tx));
    if (running && !held) return;
    const kind = running ? 'held' : 'down';
    const last = marks.at(-1);
    if (last?.kind === kind && index - last.to <= 1 + records.length / MAX_MARKS) last.to = index;
    else marks.push({ kind, from: index, to: index });
  });
  const elements = marks.slice(0, 2 * MAX_MARKS).map(({ kind, from, to }) => {
    const mark = html('i', {
      class: kind,
      title: kind === 'held' ? 'Backpressure' : 'Not running',
    });
    mark.style.left = `${(100 * from) / records.length}%`;
    mark.style.width = `${(100 * (to - from + 1)) / records.length}%`;
    return mark;
  });
  find('#band').replaceChildren(...elements);
}
