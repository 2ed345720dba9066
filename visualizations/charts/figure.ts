// The geometry of a statechart. The layouts produce a `Figure`, and svg.ts writes it as SVG.
import type { State, Transition } from './read.js';

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface Rect extends Point, Size {}

export interface Box extends Rect {
  readonly state: State;
  readonly kind: 'leaf' | 'compound' | 'region' | 'actor';
  /** Whether the state's name is in larger type, as the names of top-level states are. */
  readonly isMajor?: boolean;
  /** Whether the box has a second line of text, where the page lists the queues in this state. */
  readonly hasBadge?: boolean;
}

export interface ArrowLabel extends Rect {
  readonly lines: readonly string[];
  readonly isVertical?: boolean;
}

/** All the transitions between two states, which are drawn as one arrow. */
export interface StateEdge {
  readonly from: string;
  readonly to: string;
  readonly transitions: readonly Transition[];
}

export interface Arrow extends StateEdge {
  readonly points: readonly Point[];
  readonly label?: ArrowLabel;
}

export type Segment = readonly [Point, Point];

export interface Shapes {
  /** Outer boxes come first, so that inner ones are painted over them. */
  readonly boxes: readonly Box[];
  readonly arrows: readonly Arrow[];
  /** The arrows that mark initial states. */
  readonly initialArrows: readonly (readonly Point[])[];
  /** The lines between parallel regions. */
  readonly dividers: readonly Segment[];
}

export interface Figure extends Size, Shapes {}

export function combine(...parts: readonly Partial<Shapes>[]): Shapes {
  return {
    boxes: parts.flatMap(({ boxes = [] }) => boxes),
    arrows: parts.flatMap(({ arrows = [] }) => arrows),
    initialArrows: parts.flatMap(({ initialArrows = [] }) => initialArrows),
    dividers: parts.flatMap(({ dividers = [] }) => dividers),
  };
}

export function shift({ boxes, arrows, initialArrows, dividers }: Shapes, by: Point): Shapes {
  const move = <T extends Point>(item: T): T => ({ ...item, x: item.x + by.x, y: item.y + by.y });
  return {
    boxes: boxes.map(move),
    arrows: arrows.map((arrow) => ({
      ...arrow,
      points: arrow.points.map(move),
      label: arrow.label && move(arrow.label),
    })),
    initialArrows: initialArrows.map((points) => points.map(move)),
    dividers: dividers.map(([from, to]) => [move(from), move(to)]),
  };
}

/** Moves the shapes to the origin and measures them, with `margin` on every side. */
export function crop(parts: Shapes, margin = 0): Figure {
  const { x, y, width, height } = grow(boundsOf(boundingRectsOf(parts).flatMap(cornersOf)), margin);
  return { ...shift(parts, { x: -x, y: -y }), width, height };
}

/** Returns the bounding rectangle of every box, line segment, label and initial arrow. */
export function boundingRectsOf({ boxes, arrows, initialArrows }: Shapes): Rect[] {
  return [
    ...boxes,
    ...arrows.flatMap(({ points, label }) => [
      ...lineSegmentsOf(points),
      ...(label ? [label] : []),
    ]),
    ...initialArrows.map((points) => grow(boundsOf(points), 3)),
  ];
}

/** Splits a line that turns only at right angles into its horizontal and vertical segments. */
export function lineSegmentsOf(points: readonly Point[]): Rect[] {
  return points.slice(1).map((point, index) => boundsOf([points[index]!, point]));
}

export function grow({ x, y, width, height }: Rect, by: number): Rect {
  return { x: x - by, y: y - by, width: width + 2 * by, height: height + 2 * by };
}

/** Rectangles that only touch do not count as overlapping. */
export function overlap(a: Rect, b: Rect): boolean {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

export function sumOf(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function cornersOf({ x, y, width, height }: Rect): Point[] {
  return [
    { x, y },
    { x: x + width, y: y + height },
  ];
}

function boundsOf(points: readonly Point[]): Rect {
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  const [x, y] = [Math.min(...xs), Math.min(...ys)];
  return { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
}
