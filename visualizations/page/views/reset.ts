// Draws the card for the latest reset.
import { find, html } from '../dom.js';
import type { ResetCard } from '../state/reset-card.js';

export function showReset(card: ResetCard): void {
  const panel = find('#reset');
  const next = html('div', {}, ...elementsOf(card));
  if (next.textContent !== panel.textContent) panel.replaceChildren(next);
}

function elementsOf(card: ResetCard): HTMLElement[] {
  if ('absence' in card) return [html('p', { class: 'empty' }, card.absence)];
  const { cause, why, when, counts } = card;
  const rows = counts.map(({ key, label, value, description }) =>
    html(
      'div',
      { 'data-fate': key },
      html('dt', {}, html('b', {}, value), ` ${label}`),
      html('dd', {}, description),
    ),
  );
  return [
    html('p', {}, html('strong', {}, cause), `: ${why} `, html('span', { class: 'when' }, when)),
    html('dl', {}, ...rows),
  ];
}
