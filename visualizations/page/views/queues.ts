// Draws a tile for each queue pair, and the rings of the selected pair.
import type { PairSnapshot } from '../../../src/streams/queue.js';
import { find, html, formatCompact } from '../dom.js';
import type { ViewState } from '../view-state.js';
import { isMostlyHeld } from '../pressure.js';
import { showRings } from './rings.js';

const tiles = find('#pairs');
let chosen = 0;

export function showQueues(view: ViewState, redraw: () => void): void {
  const pairs = view.sample?.queues ?? [];
  const shown = chosen < pairs.length ? chosen : 0;
  // Reuse the buttons, so that a redraw loses neither keyboard focus nor a click in progress.
  while (tiles.childElementCount > pairs.length) tiles.lastElementChild!.remove();
  for (const [index, pair] of pairs.entries()) {
    const tile = tiles.children[index] ?? tiles.appendChild(makeTile(index, redraw));
    tile.ariaPressed = String(index === shown);
    tile.replaceChildren(
      html('b', {}, `${index}`),
      html('small', {}, pair.thread ?? 'main thread'),
      ...row(view, pair, index, 'rx'),
      ...row(view, pair, index, 'tx'),
    );
  }
  tiles.hidden = pairs.length < 2;
  showRings(pairs[shown], shown);
}

function makeTile(index: number, redraw: () => void): HTMLElement {
  const tile = html('button', { type: 'button', class: 'pair', 'data-pair': index });
  tile.addEventListener('click', () => {
    chosen = index;
    redraw();
  });
  return tile;
}

/** Draws one queue: a bar of who owns its ring entries, and its packet rate or its problem. */
function row(
  view: ViewState,
  pair: PairSnapshot,
  index: number,
  side: 'rx' | 'tx',
): (Node | string)[] {
  const { state, rings, packets } = pair[side];
  const { size = 1, ready = 0, posted = 0 } = rings.at(-1) ?? {};
  const share = (kind: string, entries: number): HTMLElement => {
    const part = html('i', { class: `key ${kind}` });
    part.style.width = `${(100 * entries) / size}%`;
    return part;
  };
  const bar = html('i', { class: 'bar' }, share('ready', ready), share('posted', posted));
  const rate = `${formatCompact(view.rate(({ queues }) => queues[index]?.[side].packets))}/s`;
  const isRunning = state !== 'stopped' && view.state === 'running';
  const trouble = state === 'stalled' ? 'stalled' : isMostlyHeld(view, index, side) && 'held';
  const status =
    isRunning && trouble
      ? html('span', { 'data-tone': trouble === 'held' ? 'pressed' : 'bad' }, trouble)
      : html('span', {}, !isRunning ? 'stopped' : packets === undefined ? state : rate);
  return [side, bar, status];
}
