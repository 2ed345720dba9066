// The sizes of text. No font is at hand, so widths are those of DejaVu Sans, the widest likely one.
import { sum, type Size } from './figure.js';

export const FONT_SIZE = { major: 13, name: 11, label: 10 } as const;
export const LINE_HEIGHT = 12;
export const HEADING_INSET = 10;

const BOLD_FACTOR = 1.14;
const USUAL_EMS = 0.63;
const EMS: readonly (readonly [RegExp, number])[] = [
  [/[ijlI.,: ]/, 0.31],
  [/[ftr/[\]]/, 0.41],
  [/[cszL]/, 0.54],
  [/[mwMW…]/, 0.98],
  [/[A-Z]/, 0.75],
];

/** Measured in bold, which any state's name becomes when it is active. */
export function nameWidth(name: string, isMajor = false): number {
  return Math.ceil(emsOf(name) * BOLD_FACTOR * (isMajor ? FONT_SIZE.major : FONT_SIZE.name));
}

export function labelSize(lines: readonly string[]): Size {
  return {
    width: Math.ceil(Math.max(...lines.map(emsOf)) * FONT_SIZE.label) + 6,
    height: lines.length * LINE_HEIGHT,
  };
}

function emsOf(text: string): number {
  return sum(
    text.split('').map((letter) => EMS.find(([kind]) => kind.test(letter))?.[1] ?? USUAL_EMS),
  );
}
