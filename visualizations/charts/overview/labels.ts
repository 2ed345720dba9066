// Labels each arrow in the first free place along it, or not at all.
import { grow, overlap, stretchesOf } from '../figure.js';
import type { Arrow, Label, Link, Rect } from '../figure.js';
import { labelSize } from '../text.js';

const PLACES_ALONG = [0.5, 0.35, 0.65, 0.2, 0.8, 0.1, 0.9];
const ROOM_FOR_ENDS = 20;

export function labelArrows(
  arrows: readonly Arrow[],
  states: readonly Rect[],
  textOf: (link: Link) => string,
): Arrow[] {
  const placed: Label[] = [];
  return arrows.map((arrow) => {
    const text = textOf(arrow);
    const own = stretchesOf(arrow.points);
    const isOnSharedLane = (label: Label): boolean =>
      label.lines[0] === text && own.some((stretch) => overlap(stretch, label));
    if (text === '' || placed.some(isOnSharedLane)) return arrow;

    const isStraight = own.length === 1;
    const others = arrows.filter((other) => other !== arrow);
    const obstacles = [
      ...states,
      ...placed,
      ...others.flatMap((other) => {
        // A shared lane may be labelled as far as the place where a different trigger joins it.
        const mayCover =
          other.to === arrow.to && (textOf(other) === text || spanOf(other) > spanOf(arrow));
        return stretchesOf(other.points).slice(0, mayCover ? 1 : undefined);
      }),
    ];
    const label = own
      .flatMap((stretch) => (isStraight ? placesBeside(stretch, text) : placesOn(stretch, text)))
      .find((place) => !obstacles.some((obstacle) => overlap(grow(place, 0.5), obstacle)));
    if (label) placed.push(label);
    return { ...arrow, label };
  });
}

/** How far the arrow runs in its lane. */
function spanOf({ points }: Arrow): number {
  const lane = stretchesOf(points)[1];
  return lane ? lane.width + lane.height : 0;
}

function placesBeside({ x, y, width, height }: Rect, text: string): Label[] {
  const size = labelSize([text]);
  const corners =
    height === 0
      ? [y - size.height - 2, y + 2].map((top) => ({ x: x + (width - size.width) / 2, y: top }))
      : [x + 4, x - size.width - 4].map((left) => ({ x: left, y: y + (height - size.height) / 2 }));
  return corners.map((corner) => ({ ...corner, ...size, lines: [text] }));
}

/** On the line, because a label between two lanes could belong to either. */
function placesOn({ x, y, width, height }: Rect, text: string): Label[] {
  const { width: length, height: thickness } = labelSize([text]);
  const slack = width + height - length - ROOM_FOR_ENDS;
  if (slack < 0) return [];
  return PLACES_ALONG.map((share) => {
    const along = ROOM_FOR_ENDS / 2 + slack * share;
    const place =
      height === 0
        ? { x: x + along, y: y - thickness / 2, width: length, height: thickness }
        : { x: x - thickness / 2, y: y + along, width: thickness, height: length };
    return { ...place, lines: [text], isUpright: height > 0 };
  });
}
