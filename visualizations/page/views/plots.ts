// Plots packet rates and drops over time. Series differ in dash pattern as well as in colour.
import uPlot from 'uplot';
import type { SampleRecord } from '../../../src/devtools/trace/records.js';
import { find, html } from '../dom.js';
import { formatCompact, UNKNOWN } from '../format.js';
import { rateBetween, slideWindow } from '../state/rates.js';
import type { ViewState } from '../state/view-state.js';
import type { TraceBuffer } from '../trace-buffer.js';

interface PlotSeries {
  readonly name: string;
  readonly counter: (sample: SampleRecord) => number | undefined;
}

/** The two samples between which the rate for one plotted point is measured. */
type SamplePair = readonly [SampleRecord, SampleRecord];

const LIVE_SECONDS = 30;
const MAX_POINTS = 400;
const MAX_SERIES = 12;
const HEIGHT = 110;
const COLOURS = 4;
/** The allowed tick spacings on the time axis, in seconds, chosen to give round times. */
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
  #layoutKey = '';
  #now = 0;

  constructor(selector: string, description: string) {
    this.#canvas.ariaLabel = description;
    find(selector).append(this.#canvas, this.#legend);
  }

  show(
    lines: PlotSeries[],
    legendValues: string[],
    data: uPlot.AlignedData,
    range: [number, number],
    now: number,
  ): void {
    const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(name);
    const layoutKey = JSON.stringify([lines.length, colour('--ink'), this.#canvas.clientWidth]);
    if (layoutKey !== this.#layoutKey) this.#rebuild(lines.length, colour);
    [this.#layoutKey, this.#now] = [layoutKey, now];
    this.#plot!.batch((plot: uPlot) => {
      plot.setData(data, false);
      plot.setScale('x', { min: range[0], max: range[1] });
    });
    const entries = lines.map(({ name }, index) =>
      html(
        'li',
        {},
        html('i', { class: `colour-${index % COLOURS} dash-${index % DASHES.length}` }),
        `${name} `,
        html('b', {}, legendValues[index]),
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
    const series = Array.from({ length: Math.max(1, lines) }, (_, index) => ({
      stroke: colour(`--series-${index % COLOURS}`),
      dash: DASHES[index % DASHES.length]!.map((length) => length * devicePixelRatio),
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
          { ...axis, grid, size: 44, space: 24, values: (_, ticks) => ticks.map(formatCompact) },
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

const rateSeries: PlotSeries[] = [
  { name: 'received', counter: ({ received }) => received },
  { name: 'sent', counter: ({ sent }) => sent },
];

export function showPlots(trace: TraceBuffer, view: ViewState): void {
  const seconds = (at: number): number => (at - trace.origin) / 1000;
  const range = rangeOf(
    trace.live,
    seconds(view.at),
    seconds(trace.records.at(-1)?.at ?? trace.origin),
  );
  const pairs = samplePairsUpToScrubber(
    trace,
    (at) => seconds(at) >= range[0] && seconds(at) <= range[1],
  );
  const show = (
    plot: Plot,
    lines: PlotSeries[],
    legendValue: (line: PlotSeries) => string,
  ): void => {
    const values = lines.map(({ counter }) => pairs.map((pair) => rateBetween(...pair, counter)));
    const times = pairs.map(([, last]) => seconds(last.at));
    const data: uPlot.AlignedData = [times, ...(lines.length > 0 ? values : [times.map(() => 0)])];
    plot.show(lines, lines.map(legendValue), data, range, seconds(view.at));
  };
  show(rates, rateSeries, ({ counter }) =>
    view.hasRates ? `${formatCompact(view.rate(counter))}/s` : UNKNOWN,
  );
  show(
    drops,
    dropSeries([...pairs.map(([, last]) => last), ...(view.totals ? [view.totals] : [])]),
    ({ counter }) => (view.totals ? formatCompact(counter(view.totals) ?? 0) : UNKNOWN),
  );
}

function timeLabel(seconds: number, step: number): string {
  if (step >= 3600) return `${seconds / 3600} h`;
  return step >= 60 ? `${seconds / 60} min` : `${seconds} s`;
}

/** Returns the time range to plot: all of a saved trace, or a window that follows the scrubber. */
function rangeOf(live: boolean, now: number, end: number): [number, number] {
  if (!live) return [0, Math.max(end, 0.001)];
  const last = Math.max(LIVE_SECONDS / 3, Math.min(end, now + LIVE_SECONDS / 2));
  return [Math.max(0, last - LIVE_SECONDS), last];
}

function samplePairsUpToScrubber(trace: TraceBuffer, shown: (at: number) => boolean): SamplePair[] {
  const pairs: SamplePair[] = [];
  let window: SampleRecord[] = [];
  for (const record of trace.records.slice(0, trace.index + 1)) {
    // Samples from before a probe belong to another NIC.
    const isProbe = record.type === 'transition' && record.state === 'probing';
    if (isProbe || (record.type === 'note' && record.missing)) window = [];
    if (record.type !== 'sample') continue;
    window = slideWindow(window, record);
    if (shown(record.at) && window.at(-1)!.at < record.at) pairs.push([window.at(-1)!, record]);
  }
  const stride = Math.ceil(pairs.length / MAX_POINTS);
  if (stride <= 1) return pairs;
  const kept = pairs.filter((_, nth) => (pairs.length - 1 - nth) % stride === 0);
  // When samples are skipped, start at the previous point, so that no burst of drops is missed.
  return kept.map(([first, last], nth) => [kept[nth - 1]?.[1] ?? first, last]);
}

function dropSeries(samples: readonly SampleRecord[]): PlotSeries[] {
  const lines = new Map<string, PlotSeries>();
  for (const sample of samples) {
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
  return [...lines.values()].slice(0, MAX_SERIES);
}
