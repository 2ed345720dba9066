// Draws the statecharts, and packs them with the page into one HTML file, in dist/visualizations/.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const url = (path) => new URL(`../${path}`, import.meta.url);
const at = (path) => fileURLToPath(url(path));
const out = (name) => at(`dist/visualizations/${name}`);

async function drawCharts() {
  const program = `dist/visualizations/draw-${process.pid}.js`;
  await build({
    entryPoints: [at('visualizations/charts/index.ts')],
    outfile: at(program),
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
  });
  try {
    return await (await import(url(program))).drawCharts();
  } finally {
    rmSync(at(program));
  }
}

mkdirSync(out(''), { recursive: true });
const charts = await drawCharts();
for (const [name, { svg, mermaid }] of Object.entries(charts)) {
  writeFileSync(out(`${name}.svg`), svg);
  writeFileSync(out(`${name}.mmd`), mermaid);
}
