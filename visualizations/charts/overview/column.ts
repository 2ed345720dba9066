// Lays out a machine and its actors on one screen: outer states top-down, inner ones in rows.
import { combine, crop, shift } from '../figure.js';
import type { Arrow, Figure, Link } from '../figure.js';
import type { Chart, State } from '../read.js';
import { labelArrows } from './labels.js';
import { routeInLanes, type Spacing, type Stop } from './lanes.js';
import { guardedTriggersOf, linksAmong } from './edges.js';
import { layOutMajorState, type Actor } from './nested-states.js';

const COLUMN_WIDTH = 668;
const MARGIN = 7;
const GAP = 22;
const START_LENGTH = 16;
const TWO_WAY_OFFSET = 10;
const LANES: Spacing = { clearance: 16, betweenLanes: 14 };

export function layOutOverview({ root, transitions }: Chart, actors: readonly Actor[]): Figure {
  const links = linksAmong(root.children, transitions);
  const tiers = tiersOf(root.children, links);
  const draw = (state: State, width: number): Figure =>
    layOutMajorState(state, { transitions, actors }, width);
  const width = Math.max(...root.children.map((state) => draw(state, COLUMN_WIDTH).width));

  let y = 0;
  const placed = tiers.flatMap((tier) => {
    const members = tier.map((state, index) => {
      const figure = draw(state, width);
      const x = (width * (index + 0.5)) / tier.length - figure.width / 2;
      const size = { width: figure.width, height: figure.height };
      const stop: Stop = { path: state.path, x, y, ...size, isHemmedIn: index < tier.length - 1 };
      return { state, figure, stop };
    });
    y += Math.max(...members.map(({ figure }) => figure.height)) + GAP;
    return members;
  });
  const stops = placed.map(({ stop }) => stop);

  const tierOf = (path: string): number =>
    tiers.findIndex((tier) => tier.some((state) => state.path === path));
  const direct = links.filter(({ from, to }) => Math.abs(tierOf(from) - tierOf(to)) === 1);
  const detours = links.filter((link) => !direct.includes(link));
  const arrows = [
    ...direct.map((link) => routeStraight(link, direct, stops)),
    ...routeInLanes(stops, detours, LANES),
  ];
  const starts = placed
    .filter(({ state }) => state.isInitial)
    .map(({ stop }) =>
      [stop.y - START_LENGTH, stop.y].map((top) => ({ x: stop.x + stop.width / 2, y: top })),
    );
  const states = placed.map(({ figure, stop }) => shift(figure, stop));
  return crop(
    combine(...states, { arrows: labelArrows(arrows, stops, guardedTriggersOf), starts }),
    MARGIN,
  );
}

/** One state to a tier, but a final state joins the leaf before it if no lane has to reach it. */
function tiersOf(states: readonly State[], links: readonly Link[]): State[][] {
  const tiers: State[][] = [];
  for (const [index, state] of states.entries()) {
    const [above, beside] = [states[index - 2], states[index - 1]];
    const joins =
      state === states.at(-1) &&
      state.type === 'final' &&
      beside?.children.length === 0 &&
      above?.children.length !== 0 &&
      links.every(({ from, to }) => to !== state.path || from === above?.path);
    if (joins) tiers.at(-1)!.push(state);
    else tiers.push([state]);
  }
  return tiers;
}

function routeStraight(link: Link, direct: readonly Link[], stops: readonly Stop[]): Arrow {
  const from = stops.find(({ path }) => path === link.from)!;
  const to = stops.find(({ path }) => path === link.to)!;
  const narrower = from.width < to.width ? from : to;
  const isTwoWay = direct.some((other) => other.from === link.to && other.to === link.from);
  const offset = isTwoWay ? Math.sign(from.y - to.y) * TWO_WAY_OFFSET : 0;
  const x = narrower.x + narrower.width / 2 + offset;
  const ys = from.y < to.y ? [from.y + from.height, to.y] : [from.y, to.y + to.height];
  return { ...link, points: ys.map((y) => ({ x, y })) };
}
