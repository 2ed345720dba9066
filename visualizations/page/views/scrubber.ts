// The slider that selects a position in the trace. It moves by records and not by time, so that
// each step of a 2 ms reset can still be selected.
import { find, html, setText } from '../dom.js';
import { formatTime } from '../format.js';
import { DeviceTracker } from '../state/device.js';
import { NicTracker } from '../state/view-state.js';
import type { TraceBuffer } from '../trace-buffer.js';

const PLAY_STEP_MS = 100;
const MAX_MARKS = 500;

export class Scrubber {
  readonly #trace: () => TraceBuffer;
  readonly #events: () => readonly number[];
  readonly #slider = find<HTMLInputElement>('#scrubber');
  #playTimer: ReturnType<typeof setInterval> | undefined;
  #shadedFor: { trace?: TraceBuffer; version: number } = { version: 0 };

  /** `events` returns the indexes of the records that the event buttons stop at, in order. */
  constructor(trace: () => TraceBuffer, events: () => readonly number[]) {
    this.#events = events;
    this.#trace = trace;
    this.#slider.addEventListener('input', () => this.#seek(this.#slider.valueAsNumber));
    find('#previous').addEventListener('click', () => this.#stepToEvent(-1));
    find('#next').addEventListener('click', () => this.#stepToEvent(1));
    find('#play').addEventListener('click', () => this.#togglePlay());
  }

  show(): void {
    const trace = this.#trace();
    const { records, index, origin, live, following } = trace;
    const time = formatTime((records[index]?.at ?? origin) - origin);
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
    const [{ index }, events] = [this.#trace(), this.#events()];
    const found =
      direction === 1
        ? events.find((each) => each > index)
        : events.findLast((each) => each < index);
    if (found !== undefined) this.#seek(found);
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
  const [tracker, device] = [new NicTracker(), new DeviceTracker()];
  records.forEach((record, index) => {
    tracker.push(record);
    device.push(record, index);
    const kind = device.isDown ? 'down' : tracker.trouble;
    if (kind === undefined) return;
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
