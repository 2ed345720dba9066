// Shows the latest reset: its cause, and what became of the packets in flight.
import { describeCause, describeDuration } from '../../../src/devtools/trace/event-text.js';
import { formatRounded, find, html } from '../dom.js';
import type { ViewState, ResetProgress } from '../view-state.js';

const countDescriptions = {
  sent: 'Completed in time.',
  unconfirmed: 'May have left. Not sent again.',
  waiting: 'Go out afterwards, in order.',
  kept: 'Had arrived. Still delivered.',
};

export function showReset({ reset }: ViewState, origin: number): void {
  const panel = find('#reset');
  const next = html(
    'div',
    {},
    ...(reset ? resetElements(reset, origin) : [html('p', { class: 'empty' }, 'None up to here.')]),
  );
  if (next.textContent !== panel.textContent) panel.replaceChildren(next);
}

function resetElements({ began, counts, ended }: ResetProgress, origin: number): HTMLElement[] {
  const outcome = ended
    ? `${ended.state} after ${describeDuration(ended.at - began.at)}`
    : 'under way';
  const cause = began.cause ?? 'unknown';
  const rows = (Object.keys(countDescriptions) as (keyof typeof countDescriptions)[]).map((key) =>
    html(
      'div',
      { 'data-fate': key },
      html('dt', {}, html('b', {}, counts ? formatRounded(counts[key]) : '–'), ` ${key}`),
      html('dd', {}, countDescriptions[key]),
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
