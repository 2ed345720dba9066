// What a layout produces and the SVG is written from.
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
  readonly look: 'leaf' | 'compound' | 'region' | 'actor';
  /** Set in larger type, as the outermost states are. */
  readonly isMajor?: boolean;
  readonly hasBadge?: boolean;
}

export interface Label extends Rect {
  readonly lines: readonly string[];
  readonly isUpright?: boolean;
}

/** The transitions that one arrow stands for. */
export interface Link {
  readonly from: string;
  readonly to: string;
  readonly transitions: readonly Transition[];
}

export interface Arrow extends Link {
  readonly points: readonly Point[];
  readonly label?: Label;
}

export type Segment = readonly [Point, Point];

export interface Parts {
  /** Outer boxes come first, so that inner ones are painted over them. */
  readonly boxes: readonly Box[];
  readonly arrows: readonly Arrow[];
  /** The arrows that mark initial states. */
  readonly starts: readonly (readonly Point[])[];
  /** The lines between parallel regions. */
  readonly dividers: readonly Segment[];
}

export interface Figure extends Size, Parts {}

export function combine(...parts: readonly Partial<Parts>[]): Parts {
  return {
    boxes: parts.flatMap(({ boxes = [] }) => boxes),
    arrows: parts.flatMap(({ arrows = [] }) => arrows),
    starts: parts.flatMap(({ starts = [] }) => starts),
    dividers: parts.flatMap(({ dividers = [] }) => dividers),
  };
}

export function shift({ boxes, arrows, starts, dividers }: Parts, by: Point): Parts {
  const move = <T extends Point>(item: T): T => ({ ...item, x: item.x + by.x, y: item.y + by.y });
  return {
    boxes: boxes.map(move),
    arrows: arrows.map((arrow) => ({
      ...arrow,
      points: arrow.points.map(move),
      label: arrow.label && move(arrow.label),
    })),
    starts: starts.map((points) => points.map(move)),
    dividers: dividers.map(([from, to]) => [move(from), move(to)]),
  };
}

/** Moves the parts to the origin and measures them. */
export function crop(parts: Parts, margin = 0): Figure {
  const { x, y, width, height } = grow(boundsOf(footprintsOf(parts).flatMap(cornersOf)), margin);
  return { ...shift(parts, { x: -x, y: -y }), width, height };
}

export function footprintsOf({ boxes, arrows, starts }: Parts): Rect[] {
  return [
    ...boxes,
    ...arrows.flatMap(({ points, label }) => [...stretchesOf(points), ...(label ? [label] : [])]),
    ...starts.map((points) => grow(boundsOf(points), 3)),
  ];
}

/** The straight stretches of a line that turns only at right angles. */
export function stretchesOf(points: readonly Point[]): Rect[] {
  return points.slice(1).map((point, index) => boundsOf([points[index]!, point]));
}

export function grow({ x, y, width, height }: Rect, by: number): Rect {
  return { x: x - by, y: y - by, width: width + 2 * by, height: height + 2 * by };
}

/** Touching is not overlapping. */
export function overlap(a: Rect, b: Rect): boolean {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

export function sum(values: readonly number[]): number {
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
