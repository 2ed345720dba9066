// Works out which states and which transition the statechart highlights.
import type { ViewState } from './view-state.js';

export interface ChartState {
  /** The paths of the active leaf states. */
  readonly active: readonly string[];
  /** The names of the queues that are in each state of the queue machine, by the state's path. */
  readonly queues: ReadonlyMap<string, readonly string[]>;
  /** The "from to" key of the edge that shows the latest transition. */
  readonly lastEdge: string | undefined;
}

export function chartOf(view: ViewState): ChartState {
  const { state, states, from } = view;
  const queues = queuesByState(view);
  // The release actor also runs in `closing`, but it is drawn inside `resetting`, so its states are
  // highlighted only during a reset.
  const own = states.filter((path) => state === 'resetting' || path.startsWith('nic.'));
  const lastEdge = from && states[0] && edgeKeyOf(from, states[0]);
  return { active: [...own, ...queues.keys()], queues, lastEdge };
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
