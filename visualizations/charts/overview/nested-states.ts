// Draws one state with all that it holds: substates, parallel regions and actors.
import { combine, footprintsOf, shift, sum } from '../figure.js';
import type { Box, Figure, Parts, Segment, Size } from '../figure.js';
import type { Chart, State, Transition } from '../read.js';
import { HEADING_INSET, labelSize, LINE_HEIGHT, nameWidth } from '../text.js';
import { linksAmong } from './edges.js';
import { layOutRow } from './row.js';

export interface Actor {
  readonly chart: Chart;
  /** The path of the state in which it runs. */
  readonly host: string;
  /** Leaves a line in each leaf, for a page to say which of many such actors are there. */
  readonly hasBadges?: boolean;
}

interface Scope {
  readonly transitions: readonly Transition[];
  readonly actors: readonly Actor[];
  readonly hasBadges?: boolean;
}

type Frame = Pick<Box, 'state' | 'look' | 'isMajor'>;

const PADDING = 8;
const HEADING_HEIGHT = 24;
const LABEL_RISE = 6;
const LEAF = { height: 24, padding: 5, minWidth: 40 } as const;
const MAJOR_LEAF = { height: 30, padding: 26, minWidth: 120 } as const;
const BADGE_WIDTH = labelSize(['0'.repeat(11)]).width;

/** A compound state fills `width`, and exceeds it only if it must. */
export function layOutMajorState(state: State, scope: Scope, width: number): Figure {
  const frame: Frame = { state, look: 'compound', isMajor: true };
  const isPlain = state.children.length === 0 && !scope.actors.some((a) => a.host === state.path);
  if (isPlain) return leafOf(state, scope, true);
  return enclose(frame, contentsOf(state, scope, width - 2 * PADDING), width);
}

function layOutState(state: State, scope: Scope, room: number): Figure {
  if (state.children.length === 0) return leafOf(state, scope, false);
  return enclose({ state, look: 'compound' }, contentsOf(state, scope, room - 2 * PADDING));
}

function leafOf(state: State, { hasBadges: hasBadge }: Scope, isMajor: boolean): Figure {
  const { height, padding, minWidth } = isMajor ? MAJOR_LEAF : LEAF;
  const border = state.type === 'final' ? 3 : 0;
  const text = Math.max(nameWidth(state.key, isMajor), hasBadge ? BADGE_WIDTH : 0);
  const size = {
    width: Math.max(minWidth, text + 2 * (padding + border)),
    height: height + (hasBadge ? LINE_HEIGHT - 2 : 0) + (isMajor ? 0 : border),
  };
  const box: Box = { state, look: 'leaf', isMajor, hasBadge, x: 0, y: 0, ...size };
  return { ...size, ...combine({ boxes: [box] }) };
}

function contentsOf(state: State, scope: Scope, room: number): Figure {
  const actors = scope.actors
    .filter(({ host }) => host === state.path)
    .map(({ chart: { root, transitions }, hasBadges }) => {
      const row = rowOf(root, { transitions, actors: [], hasBadges }, room - 2 * PADDING);
      return enclose({ state: root, look: 'actor' }, row, room);
    });
  if (state.children.length === 0) return stack(actors);
  return stack([(state.type === 'parallel' ? gridOf : rowOf)(state, scope, room), ...actors]);
}

function rowOf({ children }: State, scope: Scope, room: number): Figure {
  const members = children.map((state) => ({ state, figure: layOutState(state, scope, room) }));
  const links = linksAmong(children, scope.transitions);
  const roomy = layOutRow(members, links, true);
  return roomy.width <= room ? roomy : layOutRow(members, links, false);
}

/** Parallel regions, in as many columns as fit. Those of like width share a column. */
function gridOf({ children }: State, scope: Scope, room: number): Figure {
  const byWidth = children
    .map((state) => {
      const contents = contentsOf(state, scope, room - 2 * PADDING);
      return { state, contents, ...sizeOfRegion(state, contents) };
    })
    .toSorted((a, b) => a.width - b.width);
  const columnsOf = (rows: number): (typeof byWidth)[] =>
    Array.from({ length: Math.ceil(byWidth.length / rows) }, (_, column) =>
      byWidth.slice(column * rows, (column + 1) * rows),
    );
  const widthsOf = (columns: (typeof byWidth)[]): number[] =>
    columns.map((column) => column.at(-1)!.width);
  const options = byWidth.map((_, index) => columnsOf(index + 1));
  const columns = options.find((each) => sum(widthsOf(each)) <= room) ?? [byWidth];
  const needed = widthsOf(columns);
  const widths = needed.map((each) => each + Math.max(0, room - sum(needed)) / needed.length);
  const width = sum(widths);

  const parts: Partial<Parts>[] = [];
  let y = 0;
  for (const index of columns[0]!.keys()) {
    const row = columns.flatMap((column) => column[index] ?? []);
    const height = Math.max(...row.map((region) => region.height));
    parts.push({ dividers: [segment(0, y, width, y)] });
    for (const [column, { state, contents }] of row.entries()) {
      const corner = { x: sum(widths.slice(0, column)), y };
      const box: Box = { state, look: 'region', ...corner, width: widths[column]!, height };
      parts.push(
        { boxes: [box], dividers: column > 0 ? [segment(box.x, y, box.x, y + height)] : [] },
        shift(contents, { x: box.x + PADDING, y: y + topInRegion(contents) }),
      );
    }
    y += height;
  }
  return { ...combine(...parts), width, height: y };
}

function sizeOfRegion({ key }: State, contents: Figure): Size {
  return {
    width: Math.max(contents.width, nameWidth(key)) + 2 * PADDING,
    height: topInRegion(contents) + contents.height + PADDING - 2,
  };
}

/** Labels may rise above the states, so that the states of neighbouring regions line up. */
function topInRegion({ boxes }: Figure): number {
  return HEADING_HEIGHT - Math.min(LABEL_RISE, ...boxes.map(({ y }) => y));
}

/** Centres the contents in a frame, and lets them rise beside its heading where they clear it. */
function enclose(frame: Frame, contents: Figure, least = 0): Figure {
  const isActor = frame.look === 'actor';
  const title = `${frame.state.key}${isActor ? ' actor' : ''}`;
  const heading = nameWidth(title, frame.isMajor) + 3 * HEADING_INSET;
  const width = Math.max(least, heading, contents.width + 2 * PADDING);
  const x = (width - contents.width) / 2;
  const underHeading = footprintsOf(contents).filter((part) =>
    isActor ? x + part.x + part.width > width - heading : x + part.x < heading,
  );
  const y = Math.max(PADDING, ...underHeading.map((part) => HEADING_HEIGHT - part.y));
  const size = { width, height: y + contents.height + PADDING };
  const box: Box = { ...frame, x: 0, y: 0, ...size };
  return { ...size, ...combine({ boxes: [box] }, shift(contents, { x, y })) };
}

function stack(figures: readonly Figure[]): Figure {
  const width = Math.max(...figures.map((figure) => figure.width));
  const topOf = (index: number): number =>
    sum(figures.slice(0, index).map(({ height }) => height + PADDING));
  const parts = figures.map((figure, index) =>
    shift(figure, { x: (width - figure.width) / 2, y: topOf(index) }),
  );
  return { ...combine(...parts), width, height: topOf(figures.length) - PADDING };
}

function segment(x1: number, y1: number, x2: number, y2: number): Segment {
  return [
    { x: x1, y: y1 },
    { x: x2, y: y2 },
  ];
}
