// Routes arrows between non-adjacent states of a column through lanes: vertical lines on either
// side of the column. Arrows to the same state share a lane.
import { overlap, lineSegmentsOf, type Arrow, type StateEdge, type Rect } from '../figure.js';

export interface PlacedState extends Rect {
  readonly path: string;
  /** Whether another state is to the right of this one, so that lanes must come from the left. */
  readonly isBlockedOnRight?: boolean;
}

export interface LaneSpacing {
  /** The distance from the states to the nearest lane. */
  readonly clearance: number;
  readonly betweenLanes: number;
}

type Side = 'left' | 'right';

/** All the edges that lead to one state, and the vertical range that their shared lane covers. */
interface EdgeBundle {
  readonly edges: readonly StateEdge[];
  readonly nodes: readonly PlacedState[];
  readonly top: number;
  readonly bottom: number;
}

interface ArrowLane extends EdgeBundle {
  /** The lane's position, counted outwards from 0 next to the states. */
  readonly depth: number;
}

const PORT_SPACING = 14;

/** Tries every split of the few bundles between the two sides, and picks the fewest crossings. */
export function routeInLanes(
  nodes: readonly PlacedState[],
  edges: readonly StateEdge[],
  spacing: LaneSpacing,
): Arrow[] {
  const bundles = bundlesOf(nodes, edges);
  const plans = Array.from({ length: 2 ** bundles.length }, (_, choice) => ({
    left: bundles.filter((_bundle, index) => (choice >> index) & 1),
    right: bundles.filter((_bundle, index) => !((choice >> index) & 1)),
  }))
    .filter(
      ({ right }) =>
        !right.some((bundle) => bundle.nodes.some(({ isBlockedOnRight }) => isBlockedOnRight)),
    )
    .map(({ left, right }) => [
      ...routeSide('left', lanesOf(left), nodes, spacing),
      ...routeSide('right', lanesOf(right), nodes, spacing),
    ]);
  return plans.reduce((best, plan) => (crossingsOf(plan) < crossingsOf(best) ? plan : best));
}

function bundlesOf(nodes: readonly PlacedState[], edges: readonly StateEdge[]): EdgeBundle[] {
  return [...new Set(edges.map(({ to }) => to))].map((target) => {
    const own = edges.filter(({ to }) => to === target);
    const served = nodes.filter(
      ({ path }) => path === target || own.some(({ from }) => from === path),
    );
    const ys = served.map(({ y }) => y);
    return { edges: own, nodes: served, top: Math.min(...ys), bottom: Math.max(...ys) };
  });
}

/** Gives each bundle a lane, with shorter bundles nearer to the states. */
function lanesOf(bundles: readonly EdgeBundle[]): ArrowLane[] {
  const lanes: ArrowLane[] = [];
  for (const bundle of bundles.toSorted((a, b) => a.bottom - a.top - (b.bottom - b.top))) {
    const inside = lanes.filter(({ top, bottom }) => top <= bundle.bottom && bundle.top <= bottom);
    lanes.push({ ...bundle, depth: Math.max(-1, ...inside.map(({ depth }) => depth)) + 1 });
  }
  return lanes;
}

function routeSide(
  side: Side,
  lanes: readonly ArrowLane[],
  nodes: readonly PlacedState[],
  { clearance, betweenLanes }: LaneSpacing,
): Arrow[] {
  const borderOf = ({ x, width }: Rect): number => (side === 'left' ? x : x + width);
  return lanes.flatMap((lane) => {
    const offset = clearance + lane.depth * betweenLanes;
    const borders = nodes.map(borderOf);
    const x = side === 'left' ? Math.min(...borders) - offset : Math.max(...borders) + offset;
    return lane.edges.map((edge) => {
      const from = nodes.find(({ path }) => path === edge.from)!;
      const to = nodes.find(({ path }) => path === edge.to)!;
      const leaves = portOf(from, lane, lanes) + (from === to ? PORT_SPACING / 2 : 0);
      const arrives = portOf(to, lane, lanes);
      const points = [
        { x: borderOf(from), y: leaves },
        { x, y: leaves },
        { x, y: arrives },
        { x: borderOf(to), y: arrives },
      ];
      return { ...edge, points };
    });
  });
}

/**
 * Returns the y at which a lane connects to a state. Lanes connect in their nesting order, so that
 * they do not cross.
 */
function portOf(node: PlacedState, lane: ArrowLane, lanes: readonly ArrowLane[]): number {
  const rankOf = ({ top, bottom, depth }: ArrowLane): number =>
    (Number(top === node.y) - Number(bottom === node.y)) / (depth + 1);
  const meeting = lanes
    .filter(({ nodes }) => nodes.includes(node))
    .toSorted((a, b) => rankOf(a) - rankOf(b));
  const step = Math.min(PORT_SPACING, node.height / meeting.length);
  return node.y + node.height / 2 + (meeting.indexOf(lane) - (meeting.length - 1) / 2) * step;
}

function crossingsOf(arrows: readonly Arrow[]): number {
  const segments = arrows.flatMap(({ points }) => lineSegmentsOf(points));
  const stubs = segments.filter(({ height }) => height === 0);
  const places = segments
    .filter(({ width }) => width === 0)
    .flatMap((trunk) =>
      stubs.filter((stub) => overlap(stub, trunk)).map(({ y }) => `${trunk.x},${y}`),
    );
  return new Set(places).size;
}
