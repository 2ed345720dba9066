// The last reset: its cause, and what became of the packets in flight.
import { describeCause, describeDuration } from '../../../src/devtools/trace/words.js';
import { count, find, html } from '../dom.js';
import type { Moment, Reset } from '../moment.js';

const fateWords = {
  sent: 'TX frames that the device had completed.',
  unconfirmed:
    'TX frames that the device had. They may or may not have left, and are not sent again.',
  waiting: 'TX frames that the device never had. They go out afterwards, in order.',
  kept: 'RX packets that had arrived. They are still delivered.',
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

function describe({ began, fates, ended }: Reset, origin: number): (HTMLElement | false)[] {
  const outcome = ended
    ? `${ended.state} after ${describeDuration(ended.at - began.at)}`
    : 'under way';
  const cause = began.cause ?? 'unknown';
  const rows = (Object.keys(fateWords) as (keyof typeof fateWords)[]).map((fate) =>
    html(
      'div',
      { 'data-fate': fate },
      html('dt', {}, html('b', {}, fates ? count(fates[fate]) : '–'), ` ${fate}`),
      html('dd', {}, fateWords[fate]),
    ),
  );
  return [
    html('p', {}, html('strong', {}, cause), `: ${describeCause(cause)}.`),
    began.error !== undefined && html('p', {}, began.error),
    html('p', { class: 'when' }, `At ${((began.at - origin) / 1000).toFixed(3)} s, ${outcome}.`),
    html('dl', {}, ...rows),
  ];
}
