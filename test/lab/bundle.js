// An emulated guest takes ten seconds to load the package's modules one by one, and the driver's
// cases start Node some forty times. So their short runs use dist/ joined into a few files.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const checkout = fileURLToPath(new URL('../..', import.meta.url));
/** Within the checkout, where koffi can be found. */
export const BUNDLES = 'node_modules/.cache/gvnic-lab';

export function bundleForGuests() {
  return build({
    absWorkingDir: checkout,
    entryPoints: {
      gvnic: 'dist/cli/main.js',
      exchange: 'test/lab/guest/exchange.js',
      hold: 'test/lab/guest/hold.js',
      circulate: 'test/lab/guest/circulate.js',
    },
    outdir: BUNDLES,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    alias: { rxjs: './node_modules/rxjs/dist/esm/index.js' },
    external: ['koffi', 'commander'],
    logLevel: 'error',
  });
}
