// Builds trace files by hand.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDirectory } from './captures.js';

const HEADER = '{"format":"gvnic-trace","version":1}\n';
export const END = '{"type":"end","at":1}\n';
export const note = (text: string, more = ''): string =>
  `{"type":"note","at":0,"text":"${text}"${more}}\n`;

export function traceOf(lines = ''): string {
  const path = join(scratchDirectory(), 'a.trace');
  writeFileSync(path, HEADER + lines);
  return path;
}
