// Estimates the size of text. The build has no font to measure, so it uses the character widths of
// DejaVu Sans, the widest font that a browser is likely to choose.
import { sumOf, type Size } from './figure.js';

export const FONT_SIZE = { major: 13, name: 11, label: 10 } as const;
export const LINE_HEIGHT = 12;
export const HEADING_INSET = 10;

const BOLD_FACTOR = 1.14;
const DEFAULT_CHAR_WIDTH_EM = 0.63;
const CHAR_WIDTHS_EM: readonly (readonly [RegExp, number])[] = [
  [/[ijlI.,: ]/, 0.31],
  [/[ftr/[\]]/, 0.41],
  [/[cszL]/, 0.54],
  [/[mwMW…]/, 0.98],
  [/[A-Z]/, 0.75],
];

/** Measures a state's name in bold, because the name turns bold when the state is active. */
export function nameWidth(name: string, isMajor = false): number {
  return Math.ceil(widthInEms(name) * BOLD_FACTOR * (isMajor ? FONT_SIZE.major : FONT_SIZE.name));
}

export function labelSize(lines: readonly string[]): Size {
  return {
    width: Math.ceil(Math.max(...lines.map(widthInEms)) * FONT_SIZE.label) + 6,
    height: lines.length * LINE_HEIGHT,
  };
}

function widthInEms(text: string): number {
  return sumOf(
    text
      .split('')
      .map(
        (letter) =>
          CHAR_WIDTHS_EM.find(([kind]) => kind.test(letter))?.[1] ?? DEFAULT_CHAR_WIDTH_EM,
      ),
  );
}
