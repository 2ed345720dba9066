// Highlights the active states and the latest transition in the statechart that the build drew.
import { isWithin } from '../../charts/read.js';
import { setText } from '../dom.js';
import type { ViewState } from '../view-state.js';

const states = [...document.querySelectorAll<SVGElement>('.statechart .state')];
const edges = [...document.querySelectorAll<SVGElement>('.statechart .edge')];

export function showStatechart(view: ViewState): void {
  const queues = queuesByState(view);
  // The release actor also runs in `closing`, but it is drawn inside `resetting`, so its states are
  // highlighted only during a reset.
  const own = view.states.filter((path) => view.state === 'resetting' || path.startsWith('nic.'));
  const active = [...own, ...queues.keys()];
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

  const last = view.from && edgeKeyOf(view.from, view.states[0]!);
  for (const edge of edges) {
    edge.classList.toggle('last', `${edge.dataset.from} ${edge.dataset.to}` === last);
  }
}

function queuesByState({ state, sample }: ViewState): Map<string, string[]> {
  const names = new Map<string, string[]>();
  for (const [index, pair] of state === 'running' ? (sample?.queues.entries() ?? []) : []) {
    for (const side of ['rx', 'tx'] as const) {
      const own = pair[side].state;
      const path = own === 'stopped' ? 'queue.stopped' : `queue.active.${own}`;
      names.set(path, [...(names.get(path) ?? []), `${side}${index}`]);
    }
  }
  return names;
}

/**
 * Returns the "from to" key of the edge that shows a transition. That edge joins the two states
 * just below the common ancestor of the transition's source and target.
 */
function edgeKeyOf(from: string, to: string): string {
  const [source, target] = [from.split('.'), to.split('.')];
  const depth = source.findIndex((key, at) => key !== target[at]) + 1;
  return `${source.slice(0, depth).join('.')} ${target.slice(0, depth).join('.')}`;
}
