// npm run bench [-- [--json] [NAME…]]. The method is in docs/performance.md.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { cases, measureRates } from './rates.js';
import { reports } from './reports.js';

const known = [...Object.keys(cases), ...Object.keys(reports)];

function parse() {
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: { json: { type: 'boolean' } },
    });
    const unknown = positionals.find((name) => !known.includes(name));
    if (unknown !== undefined) throw new Error(`There is no benchmark '${unknown}'.`);
    return { json: values.json, names: positionals };
  } catch (error) {
    console.error(`${error.message}\nUsage: npm run bench -- [--json] [${known.join(' | ')}]…`);
    return process.exit(2);
  }
}

const { json, names } = parse();
// The JSON has the rates alone, so unless they are asked for, the reports are not waited for.
const chosen = names.length > 0 ? names : Object.keys(json ? cases : { ...cases, ...reports });
const print = json ? console.error : console.log;

print(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}\n`);
const rated = chosen.filter((name) => name in cases);
const rows = rated.length > 0 ? await measureRates(rated, print) : [];
for (const name of chosen.filter((each) => each in reports))
  print(`\n${reports[name]().join('\n')}`);
if (json) console.log(JSON.stringify(rows));
