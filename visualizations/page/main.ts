// Joins a source of records to the views.
import { toError } from '../../src/util/errors.js';
import { formatTrace } from '../../src/devtools/trace/records.js';
import type { PageSource } from '../../src/devtools/ui/page-file.js';
import { find, html, setText } from './dom.js';
import { momentOf } from './view-state.js';
import { narrate } from './narration.js';
import { pressureOf } from './pressure.js';
import { fromFile, sourceOf, type RecordSource } from './sources.js';
import { Tape } from './trace-buffer.js';
import { ControlBar } from './views/controls.js';
import { showGraph } from './views/graph.js';
import { showHeader, showProblem } from './views/header.js';
import { showPlots } from './views/plots.js';
import { showQueues } from './views/queues.js';
import { showReset } from './views/reset.js';
import { Scrubber } from './views/scrubber.js';
import { showStatechart } from './views/statechart.js';
import { Timeline } from './views/timeline.js';

let tape = new Tape(false, redraw);
let playing = new AbortController();
let drawPending = false;

const controls = new ControlBar(() => tape.seek(undefined));
const scrubber = new Scrubber(() => tape);
const timeline = new Timeline(() => tape);

/** However many records come, it draws once a frame, and not at all in a hidden tab. */
function redraw(): void {
  if (drawPending) return;
  drawPending = true;
  requestAnimationFrame(() => {
    drawPending = false;
    const moment = momentOf(tape);
    const pressure = pressureOf(moment);
    showHeader(moment, narrate(moment, pressure));
    showStatechart(moment);
    showGraph(moment, pressure);
    showPlots(tape, moment);
    showQueues(moment, redraw);
    showReset(moment, tape.origin);
    timeline.show();
    scrubber.show();
    controls.follow(tape);
  });
}

function adopt(source: RecordSource, next: Tape, controller: AbortController): void {
  playing.abort();
  [tape, playing] = [next, controller];
  const isThinned = next.records.some((record) => record.type === 'note' && record.thinned);
  setText(find('#origin'), source.label + (isThinned ? ', thinned' : ''));
  showProblem(undefined);
  controls.connect(source);
  redraw();
}

async function open(source: RecordSource): Promise<void> {
  const next = new Tape(source.live, redraw);
  const controller = new AbortController();
  if (source.live) adopt(source, next, controller);
  try {
    const problem = await source.play(next, controller.signal);
    if (controller.signal.aborted) return;
    // A file replaces what is shown only once it has proved to be a trace.
    if (!source.live) adopt(source, next, controller);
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
  const { records } = tape;
  const last = records.at(-1);
  const ending = tape.live && last ? [{ type: 'end', at: last.at } as const] : [];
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
