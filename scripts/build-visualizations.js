// Draws the statecharts, and packs them with the page into one HTML file, in dist/visualizations/.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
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

/** The page has no use for the buses to real devices, which are all that needs Node. */
const withoutBuses = {
  name: 'without-buses',
  setup: (bundler) =>
    bundler.onResolve({ filter: /platform\/buses\// }, () => ({ external: true })),
};

async function bundle(entry) {
  const { outputFiles } = await build({
    entryPoints: [at(`visualizations/page/${entry}`)],
    bundle: true,
    minify: true,
    write: false,
    target: 'es2022',
    legalComments: 'none',
    plugins: [withoutBuses],
  });
  return outputFiles[0].text;
}

function licences() {
  const bundled = [
    'rxjs/LICENSE.txt',
    'tslib/LICENSE.txt',
    'xstate/LICENSE',
    'uplot/LICENSE',
    'valibot/LICENSE.md',
  ];
  const texts = bundled.map(
    (file) => `${file.split('/')[0]}\n\n${readFileSync(at(`node_modules/${file}`), 'utf8')}`,
  );
  return `<!--\n${[readFileSync(at('LICENSE'), 'utf8'), ...texts].join('\n\n')}-->\n`;
}

async function packPage({ lifecycle, worker, device }) {
  const script = await bundle('main.ts');
  const hash = createHash('sha256').update(script).digest('base64');
  const policy = `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'`;
  const parts = {
    policy: `<meta http-equiv="Content-Security-Policy" content="${policy}" />`,
    style: `<style>${await bundle('styles/index.css')}</style>`,
    statechart: lifecycle.svg,
    workerChart: worker.svg,
    deviceChart: device.svg,
    source: '<script type="application/json" id="source">{"from":"browser"}</script>',
    script: `<script>${script}</script>`,
  };
  const page = readFileSync(at('visualizations/page/index.html'), 'utf8');
  return page.replace(/<!-- (\w+) -->/g, (_, name) => parts[name]) + licences();
}

mkdirSync(out(''), { recursive: true });
const charts = await drawCharts();
for (const [name, { svg, mermaid }] of Object.entries(charts)) {
  writeFileSync(out(`${name}.svg`), svg);
  writeFileSync(out(`${name}.mmd`), mermaid);
}
writeFileSync(out('index.html'), await packPage(charts));
