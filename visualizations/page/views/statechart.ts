// Lights the statechart, which was drawn from the machines when the page was built.
import { isWithin } from '../../charts/read.js';
import { setText } from '../dom.js';
import type { Moment } from '../view-state.js';

const states = [...document.querySelectorAll<SVGElement>('.statechart .state')];
const edges = [...document.querySelectorAll<SVGElement>('.statechart .edge')];

export function showStatechart(moment: Moment): void {
  const queues = queuesByState(moment);
  // The release actor is drawn in `resetting`, though `closing` has one too.
  const own = moment.states.filter(
    (path) => moment.state === 'resetting' || path.startsWith('nic.'),
  );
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

  const last = moment.from && lift(moment.from, moment.states[0]!);
  for (const edge of edges) {
    edge.classList.toggle('last', `${edge.dataset.from} ${edge.dataset.to}` === last);
  }
}

function queuesByState({ state, sample }: Moment): Map<string, string[]> {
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

/** An edge is drawn between the two states that are just below the common ancestor of its ends. */
function lift(from: string, to: string): string {
  const [source, target] = [from.split('.'), to.split('.')];
  const depth = source.findIndex((key, at) => key !== target[at]) + 1;
  return `${source.slice(0, depth).join('.')} ${target.slice(0, depth).join('.')}`;
}
