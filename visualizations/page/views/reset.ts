// The last reset: its cause, and what became of the packets in flight.
import { describeCause, describeDuration } from '../../../src/devtools/trace/words.js';
import { count, find, html } from '../dom.js';
import type { Moment, Reset } from '../view-state.js';

const fateWords = {
  sent: 'Completed in time.',
  unconfirmed: 'May have left. Not sent again.',
  waiting: 'Go out afterwards, in order.',
  kept: 'Had arrived. Still delivered.',
};

export function showReset({ reset }: Moment, origin: number): void {
  const panel = find('#reset');
  const next = html(
    'div',
    {},
    ...(reset ? describe(reset, origin) : [html('p', { class: 'empty' }, 'None up to here.')]),
  );
  if (next.textContent !== panel.textContent) panel.replaceChildren(next);
}

function describe({ began, counts, ended }: Reset, origin: number): HTMLElement[] {
  const outcome = ended
    ? `${ended.state} after ${describeDuration(ended.at - began.at)}`
    : 'under way';
  const cause = began.cause ?? 'unknown';
  const rows = (Object.keys(fateWords) as (keyof typeof fateWords)[]).map((fate) =>
    html(
      'div',
      { 'data-fate': fate },
      html('dt', {}, html('b', {}, counts ? count(counts[fate]) : '–'), ` ${fate}`),
      html('dd', {}, fateWords[fate]),
    ),
  );
  return [
    html(
      'p',
      {},
      html('strong', {}, cause),
      `: ${describeCause(cause)}. ${began.error ?? ''} `,
      html(
        'span',
        { class: 'when' },
        `At ${((began.at - origin) / 1000).toFixed(3)} s, ${outcome}.`,
      ),
    ),
    html('dl', {}, ...rows),
  ];
}
