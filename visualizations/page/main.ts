// The page's entry point. It connects a source of trace records to the views.
import { toError } from '../../src/util/errors.js';
import { formatTrace } from '../../src/devtools/trace/records.js';
import type { PageSource } from '../../src/devtools/ui/page-file.js';
import { find, html, setText } from './dom.js';
import { viewStateOf } from './view-state.js';
import { narrate } from './narration.js';
import { pressureOf } from './pressure.js';
import { fromFile, sourceOf, type RecordSource } from './sources.js';
import { TraceBuffer } from './trace-buffer.js';
import { ControlBar } from './views/controls.js';
import { showGraph } from './views/graph.js';
import { showHeader, showProblem } from './views/header.js';
import { showPlots } from './views/plots.js';
import { showQueues } from './views/queues.js';
import { showReset } from './views/reset.js';
import { Scrubber } from './views/scrubber.js';
import { showStatechart } from './views/statechart.js';
import { Timeline } from './views/timeline.js';
import { showWorkers } from './views/workers.js';

let trace = new TraceBuffer(false, redraw);
let playing = new AbortController();
let drawPending = false;

const controls = new ControlBar(() => trace.seek(undefined));
const scrubber = new Scrubber(() => trace);
const timeline = new Timeline(() => trace);

/** Schedules a redraw: at most one for each animation frame, and none in a hidden tab. */
function redraw(): void {
  if (drawPending) return;
  drawPending = true;
  requestAnimationFrame(() => {
    drawPending = false;
    const view = viewStateOf(trace);
    const pressure = pressureOf(view);
    showHeader(view, narrate(view, pressure));
    showStatechart(view);
    showWorkers(view);
    showGraph(view, pressure);
    showPlots(trace, view);
    showQueues(view, redraw);
    showReset(view, trace.origin);
    timeline.show();
    scrubber.show();
    controls.follow(trace);
  });
}

function switchToSource(
  source: RecordSource,
  next: TraceBuffer,
  controller: AbortController,
): void {
  playing.abort();
  [trace, playing] = [next, controller];
  const isThinned = next.records.some((record) => record.type === 'note' && record.thinned);
  setText(find('#origin'), source.label + (isThinned ? ', thinned' : ''));
  showProblem(undefined);
  controls.connect(source);
  redraw();
}

async function open(source: RecordSource): Promise<void> {
  const next = new TraceBuffer(source.live, redraw);
  const controller = new AbortController();
  if (source.live) switchToSource(source, next, controller);
  try {
    const problem = await source.play(next, controller.signal);
    if (controller.signal.aborted) return;
    // A file replaces the trace on screen only after it has parsed as a trace.
    if (!source.live) switchToSource(source, next, controller);
    showProblem(problem);
  } catch (error) {
    if (!controller.signal.aborted) showProblem(toError(error).message);
  } finally {
    next.end();
  }
}

function openFile(file: File): void {
  const progress = find('#progress');
  const show = (share: number): void => setText(progress, `Reading: ${Math.floor(100 * share)}%`);
  void open(fromFile(file, show)).finally(() => setText(progress, ''));
}

function save(): void {
  const { records } = trace;
  const last = records.at(-1);
  const ending = trace.live && last ? [{ type: 'end', at: last.at } as const] : [];
  const href = URL.createObjectURL(new Blob([formatTrace([...records, ...ending])]));
  html('a', { href, download: 'gvnic.trace' }).click();
  URL.revokeObjectURL(href);
}

const picker = find<HTMLInputElement>('#file');
find('#open').addEventListener('click', () => picker.click());
find('#save').addEventListener('click', save);
picker.addEventListener('change', () => {
  if (picker.files?.[0]) openFile(picker.files[0]);
  picker.value = '';
});
addEventListener('dragover', (event) => event.preventDefault());
addEventListener('drop', (event) => {
  event.preventDefault();
  if (event.dataTransfer?.files[0]) openFile(event.dataTransfer.files[0]);
});
addEventListener('resize', redraw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', redraw);

void open(sourceOf(JSON.parse(find('#source').textContent) as PageSource));
