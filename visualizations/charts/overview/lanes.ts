// Routes arrows past a column of states, in lanes on either side. Arrows to one state share a lane.
import { overlap, stretchesOf, type Arrow, type Link, type Rect } from '../figure.js';

export interface Stop extends Rect {
  readonly path: string;
  /** Something stands to its right, so lanes reach it from the left only. */
  readonly isHemmedIn?: boolean;
}

export interface Spacing {
  /** From the states to the first lane. */
  readonly clearance: number;
  readonly betweenLanes: number;
}

type Side = 'left' | 'right';

interface Bus {
  readonly links: readonly Link[];
  readonly stops: readonly Stop[];
  readonly top: number;
  readonly bottom: number;
}

interface Lane extends Bus {
  /** 0 is next to the states. */
  readonly depth: number;
}

const BETWEEN_PORTS = 14;

/** Tries every way to share the buses between the sides, of which there are few. */
export function routeInLanes(
  stops: readonly Stop[],
  links: readonly Link[],
  spacing: Spacing,
): Arrow[] {
  const buses = busesOf(stops, links);
  const plans = Array.from({ length: 2 ** buses.length }, (_, choice) => ({
    left: buses.filter((_bus, index) => (choice >> index) & 1),
    right: buses.filter((_bus, index) => !((choice >> index) & 1)),
  }))
    .filter(({ right }) => !right.some((bus) => bus.stops.some(({ isHemmedIn }) => isHemmedIn)))
    .map(({ left, right }) => [
      ...routeSide('left', lanesOf(left), stops, spacing),
      ...routeSide('right', lanesOf(right), stops, spacing),
    ]);
  return plans.reduce((best, plan) => (crossingsOf(plan) < crossingsOf(best) ? plan : best));
}

function busesOf(stops: readonly Stop[], links: readonly Link[]): Bus[] {
  return [...new Set(links.map(({ to }) => to))].map((target) => {
    const own = links.filter(({ to }) => to === target);
    const served = stops.filter(
      ({ path }) => path === target || own.some(({ from }) => from === path),
    );
    const ys = served.map(({ y }) => y);
    return { links: own, stops: served, top: Math.min(...ys), bottom: Math.max(...ys) };
  });
}

/** Short buses run inside long ones. */
function lanesOf(buses: readonly Bus[]): Lane[] {
  const lanes: Lane[] = [];
  for (const bus of buses.toSorted((a, b) => a.bottom - a.top - (b.bottom - b.top))) {
    const inside = lanes.filter(({ top, bottom }) => top <= bus.bottom && bus.top <= bottom);
    lanes.push({ ...bus, depth: Math.max(-1, ...inside.map(({ depth }) => depth)) + 1 });
  }
  return lanes;
}

function routeSide(
  side: Side,
  lanes: readonly Lane[],
  stops: readonly Stop[],
  { clearance, betweenLanes }: Spacing,
): Arrow[] {
  const edgeOf = ({ x, width }: Rect): number => (side === 'left' ? x : x + width);
  return lanes.flatMap((lane) => {
    const offset = clearance + lane.depth * betweenLanes;
    const edges = stops.map(edgeOf);
    const x = side === 'left' ? Math.min(...edges) - offset : Math.max(...edges) + offset;
    return lane.links.map((link) => {
      const from = stops.find(({ path }) => path === link.from)!;
      const to = stops.find(({ path }) => path === link.to)!;
      const leaves = portOf(from, lane, lanes) + (from === to ? BETWEEN_PORTS / 2 : 0);
      const arrives = portOf(to, lane, lanes);
      const points = [
        { x: edgeOf(from), y: leaves },
        { x, y: leaves },
        { x, y: arrives },
        { x: edgeOf(to), y: arrives },
      ];
      return { ...link, points };
    });
  });
}

/** Lanes that end at a state meet it in the order in which they nest, so that they do not cross. */
function portOf(stop: Stop, lane: Lane, lanes: readonly Lane[]): number {
  const rankOf = ({ top, bottom, depth }: Lane): number =>
    (Number(top === stop.y) - Number(bottom === stop.y)) / (depth + 1);
  const meeting = lanes
    .filter(({ stops }) => stops.includes(stop))
    .toSorted((a, b) => rankOf(a) - rankOf(b));
  const step = Math.min(BETWEEN_PORTS, stop.height / meeting.length);
  return stop.y + stop.height / 2 + (meeting.indexOf(lane) - (meeting.length - 1) / 2) * step;
}

function crossingsOf(arrows: readonly Arrow[]): number {
  const stretches = arrows.flatMap(({ points }) => stretchesOf(points));
  const stubs = stretches.filter(({ height }) => height === 0);
  const places = stretches
    .filter(({ width }) => width === 0)
    .flatMap((trunk) =>
      stubs.filter((stub) => overlap(stub, trunk)).map(({ y }) => `${trunk.x},${y}`),
    );
  return new Set(places).size;
}
