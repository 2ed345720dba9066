// node bench/measure.js FILE JSON: one measurement, in a process of its own, so that none runs on
// code that the compiler has tuned for another. Profile one with: node --cpu-prof bench/measure.js …
const [file, subject = '{}'] = process.argv.slice(2);
const { default: measure } = await import(`./${file}.js`);
console.log(JSON.stringify(await measure(JSON.parse(subject))));
