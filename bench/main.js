// Packets a second on the burst path: the driver on this thread, and the model on another.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { formats } from 'gvnic';
import { cases } from './cases.js';

const { json } = parseArgs({ options: { json: { type: 'boolean' } } }).values;
const measure = fileURLToPath(new URL('measure.js', import.meta.url));
const millions = (rate) => (rate / 1e6).toFixed(1).padStart(5);
const print = json ? console.error : console.log;

const rows = [];
print('case  format    size   Mpps   slowest to fastest   heap bytes a packet');
for (const name of Object.keys(cases)) {
  for (const size of [64, 1500]) {
    for (const format of formats) {
      const subject = { case: name, format, size };
      const result = JSON.parse(
        execFileSync(process.execPath, [measure, JSON.stringify(subject)], { encoding: 'utf8' }),
      );
      const { pps, min, max, heapBytesPerPacket } = result;
      rows.push({ ...subject, ...result });
      const figures = `${millions(pps)}   ${millions(min)} to ${millions(max)}       ${heapBytesPerPacket.toFixed(2)}`;
      print(`${name.padEnd(6)}${format}  ${String(size).padStart(5)}  ${figures}`);
    }
  }
}
if (json) console.log(JSON.stringify(rows));
