// Rates and drops over time. Series differ in their dashes as well as in colour.
import uPlot from 'uplot';
import type { SampleRecord } from '../../../src/devtools/trace/records.js';
import { find, html, short } from '../dom.js';
import { rateBetween, windowBefore, type Moment } from '../view-state.js';
import type { Tape } from '../trace-buffer.js';

interface Line {
  readonly name: string;
  readonly counter: (sample: SampleRecord) => number | undefined;
}

/** Each point is a rate between two samples. */
type Span = readonly [SampleRecord, SampleRecord];

const LIVE_SECONDS = 30;
const MAX_POINTS = 400;
const MAX_LINES = 12;
const HEIGHT = 110;
const COLOURS = 4;
/** Seconds between two marks, which are round in minutes and hours too. */
const TIME_STEPS = [
  [0.001, 0.01, 0.1, 1].flatMap((unit) => [unit, 2 * unit, 5 * unit]),
  [10, 20, 30, 60, 120, 300, 600, 1800],
  [1, 2, 3, 6, 12, 24, 48, 240, 2400].map((hours) => hours * 3600),
].flat();
const DASHES = [[], [6, 3], [2, 3]];

class Plot {
  readonly #canvas = html('div', { class: 'plot', role: 'img' });
  readonly #legend = html('ul', { class: 'legend' });
  #plot: uPlot | undefined;
  #look = '';
  #now = 0;

  constructor(selector: string, description: string) {
    this.#canvas.ariaLabel = description;
    find(selector).append(this.#canvas, this.#legend);
  }

  show(
    lines: Line[],
    figures: string[],
    data: uPlot.AlignedData,
    range: [number, number],
    now: number,
  ): void {
    const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(name);
    const look = JSON.stringify([lines.length, colour('--ink'), this.#canvas.clientWidth]);
    if (look !== this.#look) this.#rebuild(lines.length, colour);
    [this.#look, this.#now] = [look, now];
    this.#plot!.batch((plot: uPlot) => {
      plot.setData(data, false);
      plot.setScale('x', { min: range[0], max: range[1] });
    });
    const entries = lines.map(({ name }, place) =>
      html(
        'li',
        {},
        html('i', { class: `colour-${place % COLOURS} dash-${place % DASHES.length}` }),
        `${name} `,
        html('b', {}, figures[place]),
      ),
    );
    this.#legend.replaceChildren(...(entries.length > 0 ? entries : [html('li', {}, 'none')]));
  }

  #rebuild(lines: number, colour: (name: string) => string): void {
    const axis = {
      stroke: colour('--muted'),
      font: '11px system-ui, sans-serif',
      ticks: { show: false },
      gap: 3,
    };
    const grid = { stroke: colour('--faint'), width: 1 };
    const markNow = (plot: uPlot): void => {
      plot.ctx.fillStyle = colour('--ink');
      plot.ctx.fillRect(
        plot.valToPos(this.#now, 'x', true),
        plot.bbox.top,
        devicePixelRatio,
        plot.bbox.height,
      );
    };
    const series = Array.from({ length: Math.max(1, lines) }, (_, place) => ({
      stroke: colour(`--series-${place % COLOURS}`),
      dash: DASHES[place % DASHES.length]!.map((length) => length * devicePixelRatio),
      width: 1.75,
      points: { show: false },
    }));
    this.#plot?.destroy();
    this.#plot = new uPlot(
      {
        width: this.#canvas.clientWidth,
        height: HEIGHT,
        padding: [8, 18, 0, 0],
        legend: { show: false },
        cursor: { show: false },
        scales: {
          x: { time: false },
          y: { range: (_plot, _min, max) => [0, Math.max(10, 1.15 * max)] },
        },
        axes: [
          {
            ...axis,
            grid,
            size: 20,
            space: 60,
            incrs: TIME_STEPS,
            values: (_, ticks) => ticks.map((at) => timeLabel(at, ticks[1]! - ticks[0]!)),
          },
          { ...axis, grid, size: 44, space: 24, values: (_, ticks) => ticks.map(short) },
        ],
        series: [{}, ...series],
        hooks: { draw: [markNow] },
      },
      undefined,
      this.#canvas,
    );
  }
}

const rates = new Plot('#rates', 'Packets received and sent a second, over time');
const drops = new Plot('#drops', 'Drops a second by reason, over time');

const rateLines: Line[] = [
  { name: 'received', counter: ({ received }) => received },
  { name: 'sent', counter: ({ sent }) => sent },
];

export function showPlots(tape: Tape, moment: Moment): void {
  const seconds = (at: number): number => (at - tape.origin) / 1000;
  const range = rangeOf(
    tape.live,
    seconds(moment.at),
    seconds(tape.records.at(-1)?.at ?? tape.origin),
  );
  const spans = spansIn(tape, (at) => seconds(at) >= range[0] && seconds(at) <= range[1]);
  const show = (plot: Plot, lines: Line[], figure: (line: Line) => string): void => {
    const values = lines.map(({ counter }) => spans.map((span) => rateBetween(...span, counter)));
    const times = spans.map(([, last]) => seconds(last.at));
    const data: uPlot.AlignedData = [times, ...(lines.length > 0 ? values : [times.map(() => 0)])];
    plot.show(lines, lines.map(figure), data, range, seconds(moment.at));
  };
  show(rates, rateLines, ({ counter }) => `${short(moment.rate(counter))}/s`);
  show(drops, dropLines(spans), ({ counter }) =>
    short((moment.sample && counter(moment.sample)) ?? 0),
  );
}

function timeLabel(seconds: number, step: number): string {
  if (step >= 3600) return `${seconds / 3600} h`;
  return step >= 60 ? `${seconds / 60} min` : `${seconds} s`;
}

/** A trace is shown whole. A live NIC has a window, which goes back as the scrubber does. */
function rangeOf(live: boolean, now: number, end: number): [number, number] {
  if (!live) return [0, Math.max(end, 0.001)];
  const last = Math.max(LIVE_SECONDS / 3, Math.min(end, now + LIVE_SECONDS / 2));
  return [Math.max(0, last - LIVE_SECONDS), last];
}

function spansIn(tape: Tape, shown: (at: number) => boolean): Span[] {
  const places = tape.records.flatMap(({ type, at }, place) =>
    type === 'sample' && shown(at) ? [place] : [],
  );
  const stride = Math.ceil(places.length / MAX_POINTS);
  const kept = places.filter((_, nth) => (places.length - 1 - nth) % stride === 0);
  return kept.map((place, nth) => {
    const sample = tape.last('sample', place)!;
    // Spans must meet, or a burst of drops between two of them would not show.
    const start =
      stride > 1 ? tape.last('sample', kept[nth - 1] ?? -1) : windowBefore(tape, place).at(-1);
    return [start ?? sample, sample];
  });
}

function dropLines(spans: Span[]): Line[] {
  const lines = new Map<string, Line>();
  for (const [, sample] of spans) {
    for (const [side, key] of [
      ['RX', 'rxDropped'],
      ['TX', 'txDropped'],
    ] as const) {
      for (const reason of Object.keys(sample[key])) {
        const name = `${side} ${reason}`;
        lines.set(name, { name, counter: (each) => each[key][reason] });
      }
    }
  }
  return [...lines.values()].slice(0, MAX_LINES);
}
