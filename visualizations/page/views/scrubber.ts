// The scrubber moves by records, not by time: a reset that took 2 ms still has a place for each step.
import { find, html, setText } from '../dom.js';
import { isHeld } from '../pressure.js';
import type { Tape } from '../trace-buffer.js';

const PLAY_MS = 100;
const MAX_MARKS = 500;

export class Scrubber {
  readonly #tape: () => Tape;
  readonly #slider = find<HTMLInputElement>('#scrubber');
  #player: ReturnType<typeof setInterval> | undefined;
  #banded: { tape?: Tape; version: number } = { version: 0 };

  constructor(tape: () => Tape) {
    this.#tape = tape;
    this.#slider.addEventListener('input', () => this.#seek(this.#slider.valueAsNumber));
    find('#previous').addEventListener('click', () => this.#toEvent(-1));
    find('#next').addEventListener('click', () => this.#toEvent(1));
    find('#play').addEventListener('click', () => this.#toggle());
  }

  show(): void {
    const tape = this.#tape();
    const { records, index, origin, live, following } = tape;
    const time = `${(((records[index]?.at ?? origin) - origin) / 1000).toFixed(3)} s`;
    this.#slider.max = String(Math.max(0, records.length - 1));
    this.#slider.valueAsNumber = index;
    this.#slider.ariaValueText = time;
    setText(find('#time'), time);
    const moving = live ? following : this.#player !== undefined;
    setText(find('#play'), moving ? 'Pause' : live ? 'Go live' : 'Play');
    if (tape !== this.#banded.tape || tape.version !== this.#banded.version) drawBand(tape);
    this.#banded = { tape, version: tape.version };
  }

  #seek(index: number | undefined): void {
    clearInterval(this.#player);
    this.#player = undefined;
    this.#tape().seek(index);
  }

  #toEvent(direction: 1 | -1): void {
    const tape = this.#tape();
    const found = tape.search(
      tape.index + direction,
      direction,
      ({ type }) => type !== 'sample' && type !== 'info',
    );
    if (found !== -1) this.#seek(found);
  }

  #toggle(): void {
    const tape = this.#tape();
    if (tape.live) return this.#seek(tape.following ? tape.index : undefined);
    if (this.#player !== undefined) return this.#seek(tape.index);
    const atEnd = (): boolean => tape.index >= tape.records.length - 1;
    if (atEnd()) tape.seek(0);
    this.#player = setInterval(() => {
      if (atEnd() || tape !== this.#tape()) this.#seek(this.#tape().index);
      else tape.seek(tape.index + 1);
    }, PLAY_MS);
  }
}

/** Marks the stretches in which the NIC was not running, and those in which a queue was held. */
function drawBand({ records }: Tape): void {
  const marks: { kind: string; from: number; to: number }[] = [];
  let [running, held] = [true, false];
  records.forEach((record, place) => {
    if (record.type === 'transition') running = record.state === 'running';
    if (record.type === 'sample')
      held = record.queues.some(({ rx, tx }) => isHeld(rx) || isHeld(tx));
    if (running && !held) return;
    const kind = running ? 'held' : 'down';
    const last = marks.at(-1);
    if (last?.kind === kind && place - last.to <= 1 + records.length / MAX_MARKS) last.to = place;
    else marks.push({ kind, from: place, to: place });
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
