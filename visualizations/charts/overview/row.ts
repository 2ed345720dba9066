// Places sibling states side by side, in the order of their definition.
import { combine, crop, shift } from '../figure.js';
import type { Arrow, Figure, StateEdge, Point } from '../figure.js';
import type { State } from '../read.js';
import { labelSize } from '../text.js';
import { labelArrows } from './labels.js';
import { routeInLanes, type LaneSpacing, type PlacedState } from './lanes.js';
import { triggersOf } from './edges.js';

export interface RowItem {
  readonly state: State;
  readonly figure: Figure;
}

const STATE_GAP = { tight: 14, labelled: 28 } as const;
const INITIAL_ARROW_LENGTH = 14;
const TWO_WAY_ARROW_SHIFT = 4;
const ROW_LANE_SPACING: LaneSpacing = { clearance: 11, betweenLanes: 7 };

/** Unless `hasLabelGaps` is set, the states are too close for labels to fit between them. */
export function layOutRow(
  items: readonly RowItem[],
  edges: readonly StateEdge[],
  hasLabelGaps: boolean,
): Figure {
  const indexOf = (path: string): number => items.findIndex(({ state }) => state.path === path);
  const direct = edges.filter(({ from, to }) => Math.abs(indexOf(from) - indexOf(to)) === 1);

  let right = 0;
  const nodes = items.map(({ state, figure: { width, height } }, index): PlacedState => {
    const before = direct.filter(({ from, to }) => Math.max(indexOf(from), indexOf(to)) === index);
    const x = right + (hasLabelGaps ? labelGapFor(before) : STATE_GAP.tight);
    right = x + width;
    return { path: state.path, x, y: -height / 2, width, height };
  });

  const straight = direct.map((edge): Arrow => {
    const [from, to] = [nodes[indexOf(edge.from)]!, nodes[indexOf(edge.to)]!];
    const isTwoWay = direct.some((other) => other.from === edge.to && other.to === edge.from);
    const y = isTwoWay ? Math.sign(from.x - to.x) * TWO_WAY_ARROW_SHIFT : 0;
    const xs = from.x < to.x ? [from.x + from.width, to.x] : [from.x, to.x + to.width];
    return { ...edge, points: xs.map((x) => ({ x, y })) };
  });
  const detours = routeInLanes(
    nodes.map((node) => ({ ...node, ...transpose(node), width: node.height, height: node.width })),
    edges.filter((edge) => !direct.includes(edge)),
    ROW_LANE_SPACING,
  ).map((arrow) => ({ ...arrow, points: arrow.points.map(transpose) }));

  return crop(
    combine(...items.map(({ figure }, index) => shift(figure, nodes[index]!)), {
      arrows: labelArrows([...straight, ...detours], nodes, triggersOf),
      initialArrows: nodes.filter((_, index) => items[index]!.state.isInitial).map(initialArrowOf),
    }),
  );
}

function labelGapFor(edges: readonly StateEdge[]): number {
  if (edges.length === 0) return STATE_GAP.tight;
  return Math.max(
    STATE_GAP.labelled,
    ...edges.map((edge) => labelSize([triggersOf(edge)]).width + 6),
  );
}

/** Draws the initial-state arrow from the left, or from above if a state is in the way. */
function initialArrowOf({ x, y, width }: PlacedState): Point[] {
  return x <= STATE_GAP.tight
    ? [x - INITIAL_ARROW_LENGTH, x].map((each) => ({ x: each, y: 0 }))
    : [y - INITIAL_ARROW_LENGTH, y].map((each) => ({ x: x + width / 4, y: each }));
}

/** Swaps x and y, so that a row can use `routeInLanes`, which works on columns. */
function transpose({ x, y }: Point): Point {
  return { x: y, y: x };
}
