// Lays out one state with everything inside it: substates, parallel regions and actors.
import { combine, boundingRectsOf, shift, sumOf } from '../figure.js';
import type { Box, Figure, Shapes, Segment, Size } from '../figure.js';
import type { Chart, State, Transition } from '../read.js';
import { HEADING_INSET, labelSize, LINE_HEIGHT, nameWidth } from '../text.js';
import { edgesAmong } from './edges.js';
import { layOutRow } from './row.js';

export interface EmbeddedActor {
  readonly chart: Chart;
  /** The path of the state in which the actor runs. */
  readonly host: string;
  /** Reserves a line in each leaf state, where the page lists the actor instances in that state. */
  readonly hasBadges?: boolean;
}

interface LayoutContext {
  readonly transitions: readonly Transition[];
  readonly actors: readonly EmbeddedActor[];
  readonly hasBadges?: boolean;
}

type BoxStyle = Pick<Box, 'state' | 'kind' | 'isMajor'>;

const PADDING = 8;
const HEADING_HEIGHT = 24;
const LABEL_RISE = 6;
const LEAF = { height: 24, padding: 5, minWidth: 40 } as const;
const MAJOR_LEAF = { height: 30, padding: 26, minWidth: 120 } as const;
const BADGE_WIDTH = labelSize(['0'.repeat(11)]).width;

/** Lays out a top-level state. A compound state fills `width`, and exceeds it only if it must. */
export function layOutMajorState(state: State, context: LayoutContext, width: number): Figure {
  const frame: BoxStyle = { state, kind: 'compound', isMajor: true };
  const isPlain = state.children.length === 0 && !context.actors.some((a) => a.host === state.path);
  if (isPlain) return layOutLeaf(state, context, true);
  return enclose(frame, layOutContents(state, context, width - 2 * PADDING), width);
}

function layOutState(state: State, context: LayoutContext, maxWidth: number): Figure {
  if (state.children.length === 0) return layOutLeaf(state, context, false);
  return enclose(
    { state, kind: 'compound' },
    layOutContents(state, context, maxWidth - 2 * PADDING),
  );
}

function layOutLeaf(
  state: State,
  { hasBadges: hasBadge }: LayoutContext,
  isMajor: boolean,
): Figure {
  const { height, padding, minWidth } = isMajor ? MAJOR_LEAF : LEAF;
  const border = state.type === 'final' ? 3 : 0;
  const text = Math.max(nameWidth(state.key, isMajor), hasBadge ? BADGE_WIDTH : 0);
  const size = {
    width: Math.max(minWidth, text + 2 * (padding + border)),
    height: height + (hasBadge ? LINE_HEIGHT - 2 : 0) + (isMajor ? 0 : border),
  };
  const box: Box = { state, kind: 'leaf', isMajor, hasBadge, x: 0, y: 0, ...size };
  return { ...size, ...combine({ boxes: [box] }) };
}

function layOutContents(state: State, context: LayoutContext, maxWidth: number): Figure {
  const actors = context.actors
    .filter(({ host }) => host === state.path)
    .map(({ chart: { root, transitions }, hasBadges }) => {
      const row = layOutChildren(
        root,
        { transitions, actors: [], hasBadges },
        maxWidth - 2 * PADDING,
      );
      return enclose({ state: root, kind: 'actor' }, row, maxWidth);
    });
  if (state.children.length === 0) return stack(actors);
  return stack([
    (state.type === 'parallel' ? layOutRegions : layOutChildren)(state, context, maxWidth),
    ...actors,
  ]);
}

function layOutChildren({ children }: State, context: LayoutContext, maxWidth: number): Figure {
  const members = children.map((state) => ({
    state,
    figure: layOutState(state, context, maxWidth),
  }));
  const edges = edgesAmong(children, context.transitions);
  const labelled = layOutRow(members, edges, true);
  return labelled.width <= maxWidth ? labelled : layOutRow(members, edges, false);
}

/** Lays out parallel regions in as many columns as fit. Regions of similar width share a column. */
function layOutRegions({ children }: State, context: LayoutContext, maxWidth: number): Figure {
  const byWidth = children
    .map((state) => {
      const contents = layOutContents(state, context, maxWidth - 2 * PADDING);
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
  const columns = options.find((each) => sumOf(widthsOf(each)) <= maxWidth) ?? [byWidth];
  const needed = widthsOf(columns);
  const widths = needed.map((each) => each + Math.max(0, maxWidth - sumOf(needed)) / needed.length);
  const width = sumOf(widths);

  const parts: Partial<Shapes>[] = [];
  let y = 0;
  for (const index of columns[0]!.keys()) {
    const row = columns.flatMap((column) => column[index] ?? []);
    const height = Math.max(...row.map((region) => region.height));
    parts.push({ dividers: [segment(0, y, width, y)] });
    for (const [column, { state, contents }] of row.entries()) {
      const corner = { x: sumOf(widths.slice(0, column)), y };
      const box: Box = { state, kind: 'region', ...corner, width: widths[column]!, height };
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

/**
 * Returns the y offset of a region's contents. Labels may reach up into the heading, so that the
 * states of neighbouring regions line up.
 */
function topInRegion({ boxes }: Figure): number {
  return HEADING_HEIGHT - Math.min(LABEL_RISE, ...boxes.map(({ y }) => y));
}

/** Centres the contents in a box. They move up beside the box's heading if they do not hit it. */
function enclose(frame: BoxStyle, contents: Figure, minWidth = 0): Figure {
  const isActor = frame.kind === 'actor';
  const title = `${frame.state.key}${isActor ? ' actor' : ''}`;
  const heading = nameWidth(title, frame.isMajor) + 3 * HEADING_INSET;
  const width = Math.max(minWidth, heading, contents.width + 2 * PADDING);
  const x = (width - contents.width) / 2;
  const underHeading = boundingRectsOf(contents).filter((part) =>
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
    sumOf(figures.slice(0, index).map(({ height }) => height + PADDING));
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
