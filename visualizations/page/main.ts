// The page's entry point. It connects a source of trace records to the views.
import { toError } from '../../src/util/errors.js';
import { formatTrace } from '../../src/devtools/trace/records.js';
import type { PageSource } from '../../src/devtools/ui/page-file.js';
import { find, html, setText } from './dom.js';
import { fromFile, sourceOf, type RecordSource } from './sources.js';
import { pageStateOf, type PageState } from './state/page-state.js';
import { TraceBuffer } from './trace-buffer.js';
import { showChaos } from './views/chaos.js';
import { ControlBar } from './views/controls.js';
import { showDevice } from './views/device.js';
import { showGraph } from './views/graph.js';
import { showHeader, showProblem } from './views/header.js';
import { showPlots } from './views/plots.js';
import { showQueues } from './views/queues.js';
import { showReset } from './views/reset.js';
import { Scrubber } from './views/scrubber.js';
import { showStatechart } from './views/statechart.js';
import { Timeline } from './views/timeline.js';
import { showWorkers } from './views/workers.js';

interface LoadedSource {
  readonly source: RecordSource;
  readonly trace: TraceBuffer;
  /** What went wrong while the source was read. */
  problem?: string | undefined;
}

/** The source that the page was opened on. It keeps running behind any file that is opened. */
const home = load(sourceOf(JSON.parse(find('#source').textContent) as PageSource));
let shown = home;
let drawPending = false;

const controls = new ControlBar(() => shown.trace.seek(undefined), redraw);
const timeline = new Timeline(() => shown.trace);
const scrubber = new Scrubber(
  () => shown.trace,
  () => timeline.recordIndexes,
);

function load(source: RecordSource): LoadedSource {
  const trace: TraceBuffer = new TraceBuffer(source.live, () => trace === shown.trace && redraw());
  return { source, trace };
}

/** Schedules a redraw: at most one for each animation frame, and none in a hidden tab. */
function redraw(): void {
  if (drawPending) return;
  drawPending = true;
  requestAnimationFrame(() => {
    drawPending = false;
    draw();
  });
}

function draw(): void {
  const { source, trace } = shown;
  const hasStopped = source.live && !trace.live;
  const records = trace.records.slice(0, trace.index + 1);
  const page = pageStateOf(records, {
    hasStopped: hasStopped && records.length === trace.records.length,
    reopenLabel: controls.reopenLabel,
  });
  const thinned = trace.isThinned ? ', thinned' : '';
  showHeader(page, hasStopped ? 'The program has stopped' : source.label + thinned);
  document.body.classList.toggle('device', page.device !== undefined);
  showChaos(page.chaos, (index) => trace.seek(index));
  if (page.device) showDevice(page.device, (index) => shown.trace.seek(index));
  else drawNic(page, trace);
  timeline.show();
  scrubber.show();
  controls.follow(trace);
  find('#back').hidden = shown === home;
  setText(find('#back'), home.trace.live ? 'Back to live' : 'Close trace');
}

function drawNic(page: PageState, trace: TraceBuffer): void {
  showStatechart(page.chart);
  showWorkers(page.nic);
  showGraph(page);
  showPlots(trace, page.nic);
  showQueues(page.queues, redraw);
  showReset(page.resetCard);
}

function show(next: LoadedSource): void {
  shown = next;
  showProblem(next.problem);
  controls.connect(next.source);
  redraw();
}

async function playHome(): Promise<void> {
  // A trace is drawn once, when all of it has been read.
  const trace = home.source.live ? home.trace : new TraceBuffer(false, () => {});
  show(home);
  home.problem = await home.source.play(trace).catch((error: unknown) => toError(error).message);
  if (trace !== home.trace) home.trace.append(trace.records);
  home.trace.end();
  if (shown === home) showProblem(home.problem);
}

async function openFile(file: File): Promise<void> {
  const progress = find('#progress');
  const next = load(
    fromFile(file, (share) => setText(progress, `Reading: ${Math.floor(100 * share)}%`)),
  );
  try {
    next.problem = await next.source.play(next.trace);
    // A file replaces the trace on screen only after it has parsed as a trace.
    show(next);
  } catch (error) {
    showProblem(toError(error).message);
  } finally {
    setText(progress, '');
    scrollTo(0, 0);
  }
}

function save(): void {
  const { source, trace } = shown;
  const last = trace.records.at(-1);
  const lacksEnd = source.live && last !== undefined && last.type !== 'end';
  const ending = lacksEnd ? [{ type: 'end', at: last.at } as const] : [];
  const href = URL.createObjectURL(new Blob([formatTrace([...trace.records, ...ending])]));
  html('a', { href, download: 'gvnic.trace' }).click();
  URL.revokeObjectURL(href);
}

const picker = find<HTMLInputElement>('#file');
find('#open').addEventListener('click', () => picker.click());
find('#save').addEventListener('click', save);
find('#back').addEventListener('click', () => show(home));
find('#dismiss').addEventListener('click', () => showProblem((shown.problem = undefined)));
picker.addEventListener('change', () => {
  if (picker.files?.[0]) void openFile(picker.files[0]);
  picker.value = '';
});
addEventListener('dragover', (event) => event.preventDefault());
addEventListener('drop', (event) => {
  event.preventDefault();
  if (event.dataTransfer?.files[0]) void openFile(event.dataTransfer.files[0]);
});
addEventListener('resize', redraw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', redraw);

void playHome();
