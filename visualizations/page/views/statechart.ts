// Highlights the active states and the latest transition in the statechart that the build drew.
import { isWithin } from '../../charts/read.js';
import { setText } from '../dom.js';
import type { ChartState } from '../state/chart.js';

const states = [...document.querySelectorAll<SVGElement>('.statechart .state')];
const edges = [...document.querySelectorAll<SVGElement>('.statechart .edge')];

export function showStatechart({ active, queues, lastEdge }: ChartState): void {
  for (const group of states) {
    const path = group.dataset.state!;
    group.classList.toggle(
      'active',
      active.some((leaf) => isWithin(leaf, path)),
    );
    const badge = group.querySelector('.badge');
    const names = queues.get(path) ?? [];
    if (badge) setText(badge, names.length > 2 ? `${names.length} queues` : names.join(' '));
  }

  for (const edge of edges) {
    edge.classList.toggle('last', `${edge.dataset.from} ${edge.dataset.to}` === lastEdge);
  }
}
