// npm run bench [-- [FLAG…] [NAME…]]. The method is in docs/performance.md.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { formats } from 'gvnic';
import { fetchDpdk } from './dpdk/build.js';
import { cases, measureRates } from './rates.js';
import { reports } from './reports.js';
import { prepareEarlier } from './support/earlier.js';

const SIZES = ['64', '1500'];
const known = [...Object.keys(cases), ...Object.keys(reports)];
const USAGE = `Usage: npm run bench -- [FLAG]… [${known.join(' | ')}]…
  --json            Print the rates as JSON
  --against COMMIT  Measure against an earlier commit, in place of each case's peer
  --format FORMAT   Measure only the rates in this queue format
  --size BYTES      Measure only the rates at this size: ${SIZES.join(' or ')}
  --fetch-dpdk      Fetch DPDK from Debian testing into the cache. Alone, it measures nothing`;

function parse() {
  const [flag, text] = [{ type: 'boolean' }, { type: 'string' }];
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { json: flag, 'fetch-dpdk': flag, against: text, format: text, size: text },
  });
  const check = (kind, value, choices) => {
    if (value !== undefined && !choices.includes(value))
      throw new Error(`There is no ${kind} '${value}'.`);
  };
  for (const name of positionals) check('benchmark', name, known);
  check('format', values.format, formats);
  check('size', values.size, SIZES);
  return { ...values, size: values.size && Number(values.size), names: positionals };
}

function orExit(status, task, advice = '') {
  try {
    return task();
  } catch (error) {
    console.error(error.message + advice);
    return process.exit(status);
  }
}

const { json, against, format, size, names, ...flags } = orExit(2, parse, `\n${USAGE}`);
if (flags['fetch-dpdk']) {
  orExit(1, fetchDpdk);
  if (process.argv.length === 3) process.exit();
}
const earlier = against === undefined ? undefined : orExit(1, () => prepareEarlier(against));
// Every flag is about the rates, so with one the reports run only if they are named.
const wantsOnlyRates = json || earlier || format || size;
const chosen = names.length > 0 ? names : wantsOnlyRates ? Object.keys(cases) : known;
const print = json ? console.error : console.log;

async function reportOnEarlier(name) {
  try {
    print([`At ${earlier.name}:`, ...(await reports[name](earlier.bench))].join('\n'));
  } catch {
    print(`${earlier.name} cannot run the report '${name}'.`);
  }
}

print(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}\n`);
const rated = chosen.filter((name) => name in cases);
const rows = rated.length > 0 ? await measureRates(rated, { earlier, format, size }, print) : [];
for (const name of chosen.filter((each) => each in reports)) {
  print(`\n${(await reports[name]()).join('\n')}`);
  if (earlier) await reportOnEarlier(name);
}
if (json) console.log(JSON.stringify(rows));
