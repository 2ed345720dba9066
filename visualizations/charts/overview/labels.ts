// Puts each arrow's label in the first free position along it, or omits the label if none is free.
import { grow, overlap, lineSegmentsOf } from '../figure.js';
import type { Arrow, ArrowLabel, StateEdge, Rect } from '../figure.js';
import { labelSize } from '../text.js';

const LABEL_POSITIONS = [0.5, 0.35, 0.65, 0.2, 0.8, 0.1, 0.9];
const END_CLEARANCE = 20;

export function labelArrows(
  arrows: readonly Arrow[],
  states: readonly Rect[],
  textOf: (edge: StateEdge) => string,
): Arrow[] {
  const placed: ArrowLabel[] = [];
  return arrows.map((arrow) => {
    const text = textOf(arrow);
    const own = lineSegmentsOf(arrow.points);
    const isOnSharedLane = (label: ArrowLabel): boolean =>
      label.lines[0] === text && own.some((segment) => overlap(segment, label));
    if (text === '' || placed.some(isOnSharedLane)) return arrow;

    const isStraight = own.length === 1;
    const others = arrows.filter((other) => other !== arrow);
    const obstacles = [
      ...states,
      ...placed,
      ...others.flatMap((other) => {
        // Arrows to the same state share a lane. The label may cover the other arrow's part of the
        // lane if that arrow has the same text or is longer, but never the segment where it joins.
        const mayCover =
          other.to === arrow.to &&
          (textOf(other) === text || laneLengthOf(other) > laneLengthOf(arrow));
        return lineSegmentsOf(other.points).slice(0, mayCover ? 1 : undefined);
      }),
    ];
    const label = own
      .flatMap((segment) =>
        isStraight ? positionsBeside(segment, text) : positionsOn(segment, text),
      )
      .find((place) => !obstacles.some((obstacle) => overlap(grow(place, 0.5), obstacle)));
    if (label) placed.push(label);
    return { ...arrow, label };
  });
}

/** Returns the length of the arrow's run along its lane, or 0 for a straight arrow. */
function laneLengthOf({ points }: Arrow): number {
  const lane = lineSegmentsOf(points)[1];
  return lane ? lane.width + lane.height : 0;
}

function positionsBeside({ x, y, width, height }: Rect, text: string): ArrowLabel[] {
  const size = labelSize([text]);
  const corners =
    height === 0
      ? [y - size.height - 2, y + 2].map((top) => ({ x: x + (width - size.width) / 2, y: top }))
      : [x + 4, x - size.width - 4].map((left) => ({ x: left, y: y + (height - size.height) / 2 }));
  return corners.map((corner) => ({ ...corner, ...size, lines: [text] }));
}

/** Lists label positions on the line itself, since a label between two lanes is ambiguous. */
function positionsOn({ x, y, width, height }: Rect, text: string): ArrowLabel[] {
  const { width: length, height: thickness } = labelSize([text]);
  const slack = width + height - length - END_CLEARANCE;
  if (slack < 0) return [];
  return LABEL_POSITIONS.map((share) => {
    const along = END_CLEARANCE / 2 + slack * share;
    const place =
      height === 0
        ? { x: x + along, y: y - thickness / 2, width: length, height: thickness }
        : { x: x - thickness / 2, y: y + along, width: thickness, height: length };
    return { ...place, lines: [text], isVertical: height > 0 };
  });
}
