// Lays out a machine and its actors to fit one screen. Top-level states form a column, and their
// substates form rows.
import { combine, crop, shift, type Arrow, type Figure, type StateEdge } from '../figure.js';
import type { Chart, State } from '../read.js';
import { labelArrows } from './labels.js';
import { routeInLanes, type LaneSpacing, type PlacedState } from './lanes.js';
import { guardedTriggersOf, edgesAmong } from './edges.js';
import { layOutMajorState, type EmbeddedActor } from './nested-states.js';

const COLUMN_WIDTH = 668;
const MARGIN = 7;
const TIER_GAP = 22;
const INITIAL_ARROW_LENGTH = 16;
const TWO_WAY_ARROW_SHIFT = 10;
const COLUMN_LANE_SPACING: LaneSpacing = { clearance: 16, betweenLanes: 14 };

export function layOutOverview(
  { root, transitions }: Chart,
  actors: readonly EmbeddedActor[],
): Figure {
  const edges = edgesAmong(root.children, transitions);
  const tiers = tiersOf(root.children, edges);
  const draw = (state: State, width: number): Figure =>
    layOutMajorState(state, { transitions, actors }, width);
  const width = Math.max(...root.children.map((state) => draw(state, COLUMN_WIDTH).width));

  let y = 0;
  const placed = tiers.flatMap((tier) => {
    const members = tier.map((state, index) => {
      const figure = draw(state, width);
      const x = (width * (index + 0.5)) / tier.length - figure.width / 2;
      const size = { width: figure.width, height: figure.height };
      const node: PlacedState = {
        path: state.path,
        x,
        y,
        ...size,
        isBlockedOnRight: index < tier.length - 1,
      };
      return { state, figure, node };
    });
    y += Math.max(...members.map(({ figure }) => figure.height)) + TIER_GAP;
    return members;
  });
  const nodes = placed.map(({ node }) => node);

  const tierOf = (path: string): number =>
    tiers.findIndex((tier) => tier.some((state) => state.path === path));
  const direct = edges.filter(({ from, to }) => Math.abs(tierOf(from) - tierOf(to)) === 1);
  const detours = edges.filter((edge) => !direct.includes(edge));
  const arrows = [
    ...direct.map((edge) => routeStraight(edge, direct, nodes)),
    ...routeInLanes(nodes, detours, COLUMN_LANE_SPACING),
  ];
  const initialArrows = placed
    .filter(({ state }) => state.isInitial)
    .map(({ node }) =>
      [node.y - INITIAL_ARROW_LENGTH, node.y].map((top) => ({
        x: node.x + node.width / 2,
        y: top,
      })),
    );
  const states = placed.map(({ figure, node }) => shift(figure, node));
  return crop(
    combine(...states, { arrows: labelArrows(arrows, nodes, guardedTriggersOf), initialArrows }),
    MARGIN,
  );
}

/**
 * Groups the top-level states into tiers (levels of the column), usually one state each. A final
 * state at the end shares the tier of the leaf before it, if only the state above leads to it.
 */
function tiersOf(states: readonly State[], edges: readonly StateEdge[]): State[][] {
  const tiers: State[][] = [];
  for (const [index, state] of states.entries()) {
    const [above, beside] = [states[index - 2], states[index - 1]];
    const joins =
      state === states.at(-1) &&
      state.type === 'final' &&
      beside?.children.length === 0 &&
      above?.children.length !== 0 &&
      edges.every(({ from, to }) => to !== state.path || from === above?.path);
    if (joins) tiers.at(-1)!.push(state);
    else tiers.push([state]);
  }
  return tiers;
}

function routeStraight(
  edge: StateEdge,
  direct: readonly StateEdge[],
  nodes: readonly PlacedState[],
): Arrow {
  const from = nodes.find(({ path }) => path === edge.from)!;
  const to = nodes.find(({ path }) => path === edge.to)!;
  const narrower = from.width < to.width ? from : to;
  const isTwoWay = direct.some((other) => other.from === edge.to && other.to === edge.from);
  const offset = isTwoWay ? Math.sign(from.y - to.y) * TWO_WAY_ARROW_SHIFT : 0;
  const x = narrower.x + narrower.width / 2 + offset;
  const ys = from.y < to.y ? [from.y + from.height, to.y] : [from.y, to.y + to.height];
  return { ...edge, points: ys.map((y) => ({ x, y })) };
}
