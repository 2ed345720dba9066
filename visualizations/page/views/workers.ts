// Lists each worker's state, and highlights those states in the worker's statechart.
import { isWithin } from '../../charts/read.js';
import { find, html, setText } from '../dom.js';
import type { ViewState } from '../state/view-state.js';

const panel = find('#workers');
const list = find('#workers ul');

export function showWorkers({ totals }: ViewState): void {
  const workers = totals?.workers ?? [];
  panel.hidden = workers.length === 0;
  if (panel.hidden) return;
  const template = panel.querySelector('template');
  template?.replaceWith(template.content);

  if (list.children.length !== workers.length)
    list.replaceChildren(...workers.map(() => html('li')));
  for (const [at, { name, states }] of workers.entries())
    setText(list.children[at]!, `${name}: ${states[0]?.split('.').at(-1)}`);
  const active = workers.flatMap(({ states }) => states);
  for (const group of panel.querySelectorAll<SVGElement>('.state'))
    group.classList.toggle(
      'active',
      active.some((leaf) => isWithin(leaf, group.dataset.state!)),
    );
}
