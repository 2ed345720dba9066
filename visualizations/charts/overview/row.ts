// Sets sibling states side by side, in the order of their definition.
import { combine, crop, shift } from '../figure.js';
import type { Arrow, Figure, Link, Point } from '../figure.js';
import type { State } from '../read.js';
import { labelSize } from '../text.js';
import { labelArrows } from './labels.js';
import { routeInLanes, type Spacing, type Stop } from './lanes.js';
import { triggersOf } from './edges.js';

export interface Member {
  readonly state: State;
  readonly figure: Figure;
}

const GAP = { tight: 14, roomy: 28 } as const;
const START_LENGTH = 14;
const TWO_WAY_OFFSET = 4;
const LANES: Spacing = { clearance: 11, betweenLanes: 7 };

/** A row that is not roomy leaves out the labels between its states. */
export function layOutRow(
  members: readonly Member[],
  links: readonly Link[],
  isRoomy: boolean,
): Figure {
  const indexOf = (path: string): number => members.findIndex(({ state }) => state.path === path);
  const direct = links.filter(({ from, to }) => Math.abs(indexOf(from) - indexOf(to)) === 1);

  let right = 0;
  const stops = members.map(({ state, figure: { width, height } }, index): Stop => {
    const before = direct.filter(({ from, to }) => Math.max(indexOf(from), indexOf(to)) === index);
    const x = right + (isRoomy ? roomFor(before) : GAP.tight);
    right = x + width;
    return { path: state.path, x, y: -height / 2, width, height };
  });

  const straight = direct.map((link): Arrow => {
    const [from, to] = [stops[indexOf(link.from)]!, stops[indexOf(link.to)]!];
    const isTwoWay = direct.some((other) => other.from === link.to && other.to === link.from);
    const y = isTwoWay ? Math.sign(from.x - to.x) * TWO_WAY_OFFSET : 0;
    const xs = from.x < to.x ? [from.x + from.width, to.x] : [from.x, to.x + to.width];
    return { ...link, points: xs.map((x) => ({ x, y })) };
  });
  const detours = routeInLanes(
    stops.map((stop) => ({ ...stop, ...flip(stop), width: stop.height, height: stop.width })),
    links.filter((link) => !direct.includes(link)),
    LANES,
  ).map((arrow) => ({ ...arrow, points: arrow.points.map(flip) }));

  return crop(
    combine(...members.map(({ figure }, index) => shift(figure, stops[index]!)), {
      arrows: labelArrows([...straight, ...detours], stops, triggersOf),
      starts: stops.filter((_, index) => members[index]!.state.isInitial).map(startOf),
    }),
  );
}

function roomFor(links: readonly Link[]): number {
  if (links.length === 0) return GAP.tight;
  return Math.max(GAP.roomy, ...links.map((link) => labelSize([triggersOf(link)]).width + 6));
}

/** From the left, or from above where another state stands there. */
function startOf({ x, y, width }: Stop): Point[] {
  return x <= GAP.tight
    ? [x - START_LENGTH, x].map((each) => ({ x: each, y: 0 }))
    : [y - START_LENGTH, y].map((each) => ({ x: x + width / 4, y: each }));
}

/** Lanes are routed for a column, and a row is a column on its side. */
function flip({ x, y }: Point): Point {
  return { x: y, y: x };
}
