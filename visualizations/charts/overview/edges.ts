// Lifts transitions to the siblings that hold their ends, and merges those that then coincide.
import type { Link } from '../figure.js';
import { isWithin, type State, type Transition } from '../read.js';

export function linksAmong(siblings: readonly State[], all: readonly Transition[]): Link[] {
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

/** The link's triggers. An event that is named after the state it leads to goes without saying. */
export function triggersOf({ transitions }: Link): string {
  const telling = transitions.filter(({ trigger, to }) => !to.endsWith(`.${trigger}`));
  const timersLast = telling.toSorted((a, b) => Number(isTimed(a)) - Number(isTimed(b)));
  return [...new Set(timersLast.map(({ trigger }) => trigger.replace('after ', '')))].join(', ');
}

/** The link's triggers, and a hint if they alone are not enough to take it. */
export function guardedTriggersOf(link: Link): string {
  const isGuarded = link.transitions.every(({ guard }) => guard && guard !== 'else');
  return `${triggersOf(link)}${isGuarded ? ' […]' : ''}`;
}

function isTimed({ trigger }: Transition): boolean {
  return trigger.startsWith('after ');
}
