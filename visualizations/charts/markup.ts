// Helpers that write SVG elements, and the path data for lines and arrowheads.
import type { Point, Rect } from './figure.js';

type SvgAttributes = Readonly<Record<string, string | number | undefined>>;

const CORNER_RADIUS = 6;
const ARROWHEAD = { length: 6, halfWidth: 3 } as const;

export function element(name: string, attributes: SvgAttributes, ...children: string[]): string {
  const written = Object.entries(attributes)
    .filter((entry): entry is [string, string | number] => entry[1] !== undefined)
    .map(([key, value]) => ` ${key}="${typeof value === 'number' ? round(value) : escape(value)}"`);
  const opening = `<${name}${written.join('')}`;
  return children.length > 0 ? `${opening}>${children.join('')}</${name}>` : `${opening}/>`;
}

export function escape(text: string): string {
  return text.replaceAll(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Draws a line with rounded corners. It ends inside the arrowhead, to keep the point sharp. */
export function linePath(points: readonly Point[]): string {
  const corners = points.slice(1, -1).map((corner, index) => {
    const [before, after] = [points[index]!, points[index + 2]!];
    const radius = Math.min(
      CORNER_RADIUS,
      distance(corner, before) / 2,
      distance(corner, after) / 2,
    );
    const [entry, exit] = [towards(corner, before, radius), towards(corner, after, radius)];
    return `L${formatPoint(entry)}Q${formatPoint(corner)} ${formatPoint(exit)}`;
  });
  const end = towards(points.at(-1)!, points.at(-2)!, ARROWHEAD.length - 1);
  return `M${formatPoint(points[0]!)}${corners.join('')}L${formatPoint(end)}`;
}

export function arrowheadPath(points: readonly Point[]): string {
  const point = points.at(-1)!;
  const base = towards(point, points.at(-2)!, ARROWHEAD.length);
  const slope = ARROWHEAD.halfWidth / ARROWHEAD.length;
  const [dx, dy] = [(point.y - base.y) * slope, (base.x - point.x) * slope];
  const barbs = [1, -1].map((side) => ({ x: base.x + side * dx, y: base.y + side * dy }));
  return `${straightPath([point, ...barbs])}Z`;
}

export function straightPath(points: readonly Point[]): string {
  return `M${points.map(formatPoint).join('L')}`;
}

export function rectPath({ x, y, width, height }: Rect): string {
  return `M${formatPoint({ x, y })}h${round(width)}v${round(height)}h${round(-width)}Z`;
}

export function formatPoint({ x, y }: Point): string {
  return `${round(x)} ${round(y)}`;
}

function towards(from: Point, to: Point, length: number): Point {
  const share = length / (distance(from, to) || 1);
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

function distance(a: Point, b: Point): number {
  return Math.hypot(a.x - b.x, a.y - b.y);
}

function round(value: number): number {
  return Math.round(value * 10) / 10;
}
