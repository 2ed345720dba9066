// Draws a tile for each queue pair, and the rings of the selected pair.
import type { QueueSnapshot } from '../../../src/streams/queue.js';
import { find, html } from '../dom.js';
import type { QueueStatus, QueueTile } from '../state/queue-tiles.js';
import { showRings } from './rings.js';

const tiles = find('#pairs');
let chosen = 0;

export function showQueues(pairs: readonly QueueTile[], redraw: () => void): void {
  const shown = chosen < pairs.length ? chosen : 0;
  // Reuse the buttons, so that a redraw loses neither keyboard focus nor a click in progress.
  while (tiles.childElementCount > pairs.length) tiles.lastElementChild!.remove();
  for (const [index, { pair, rx, tx }] of pairs.entries()) {
    const tile = tiles.children[index] ?? tiles.appendChild(makeTile(index, redraw));
    tile.ariaPressed = String(index === shown);
    tile.replaceChildren(
      html('b', {}, `${index}`),
      html('small', {}, pair.thread ?? 'main thread'),
      ...row('rx', pair.rx, rx),
      ...row('tx', pair.tx, tx),
    );
  }
  tiles.hidden = pairs.length < 2;
  showRings(pairs[shown]?.pair, shown);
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
  side: string,
  { rings }: QueueSnapshot,
  { text, tone }: QueueStatus,
): (Node | string)[] {
  const { size = 1, ready = 0, posted = 0 } = rings.at(-1) ?? {};
  const share = (kind: string, entries: number): HTMLElement => {
    const part = html('i', { class: `key ${kind}` });
    part.style.width = `${(100 * entries) / size}%`;
    return part;
  };
  const bar = html('i', { class: 'bar' }, share('ready', ready), share('posted', posted));
  return [side, bar, html('span', tone ? { 'data-tone': tone } : {}, text)];
}
