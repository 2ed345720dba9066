// node bench/measure.js FILE JSON: one measurement, in a process of its own, so that none runs on
// code that the compiler has tuned for another. Profile one with: node --cpu-prof bench/measure.js …
import { asAbsent } from './support/cannot-run.js';

const [file, subject = '{}'] = process.argv.slice(2);
const { default: measure } = await import(`./${file}.js`);
const result = await measure(JSON.parse(subject)).catch(asAbsent);
console.log(JSON.stringify(result));
// A case that could not run may have left processes, which end with this one.
if (result.absent) process.exit();
