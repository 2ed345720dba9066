// Merges transitions into edges between sibling states. A transition from or to a substate counts
// as being from or to the sibling that contains the substate.
import type { StateEdge } from '../figure.js';
import { isWithin, type State, type Transition } from '../read.js';

export function edgesAmong(siblings: readonly State[], all: readonly Transition[]): StateEdge[] {
  const paths = siblings.map(({ path }) => path);
  return paths
    .flatMap((from) => paths.map((to) => ({ from, to })))
    .map(({ from, to }) => ({
      from,
      to,
      transitions: all.filter((each) => {
        const isInternal = from === to && each.from !== from && each.to !== to;
        return isWithin(each.from, from) && isWithin(each.to, to) && !isInternal;
      }),
    }))
    .filter(({ transitions }) => transitions.length > 0);
}

/** Lists an edge's triggers for its label, omitting any event named after its target state. */
export function triggersOf({ transitions }: StateEdge): string {
  const informative = transitions.filter(({ trigger, to }) => !to.endsWith(`.${trigger}`));
  const timersLast = informative.toSorted((a, b) => Number(isTimed(a)) - Number(isTimed(b)));
  return [...new Set(timersLast.map(({ trigger }) => trigger.replace('after ', '')))].join(', ');
}

/** Lists an edge's triggers, and adds `[…]` if every one of its transitions has a guard. */
export function guardedTriggersOf(edge: StateEdge): string {
  const isGuarded = edge.transitions.every(({ guard }) => guard && guard !== 'else');
  return `${triggersOf(edge)}${isGuarded ? ' […]' : ''}`;
}

function isTimed({ trigger }: Transition): boolean {
  return trigger.startsWith('after ');
}
