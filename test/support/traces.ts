// Builds trace files by hand.
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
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

/** Ten samples a second, with a reset now and then. Returns how many transitions it has. */
export function writeLongTrace(path: string, { samples, resetEvery, queues = 1 }): number {
  const stored = readFileSync('test/fixtures/version-1.trace', 'utf8').trimEnd().split('\n');
  const records = stored.slice(1).map((line) => JSON.parse(line));
  const from = records.findIndex(({ state }) => state === 'resetting');
  const to = records.findIndex(({ state }, place) => place > from && state === 'running');
  const reset = records.slice(from, to + 1);
  const sample = records.find(({ type }) => type === 'sample');
  const pairs = JSON.stringify(Array(queues).fill(sample.queues[0]));
  const rest = `"states":${JSON.stringify(sample.states)},"queues":${pairs},"rxDropped":{},"txDropped":{}`;

  const file = openSync(path, 'w');
  let text = `${HEADER}${JSON.stringify({ ...records[0], at: 0 })}\n`;
  for (let tick = 1; tick <= samples; tick++) {
    const at = 100 * tick;
    if (tick % resetEvery === 0)
      for (const record of reset) {
        const totals = record.type === 'sample' && { received: tick, sent: tick };
        text += `${JSON.stringify({ ...record, ...totals, at })}\n`;
      }
    text += `{"type":"sample","at":${at},"received":${tick},"sent":${tick},${rest}}\n`;
    if (tick % 1000 === 0) text = (writeSync(file, text), '');
  }
  writeSync(file, `${text}{"type":"end","at":${100 * samples}}\n`);
  closeSync(file);
  return (
    Math.floor(samples / resetEvery) * reset.filter(({ type }) => type === 'transition').length
  );
}
