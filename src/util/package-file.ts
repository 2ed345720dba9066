import { GvnicError } from './errors.js';

/**
 * Returns the URL of a file in this package's `dist/`, also when the code runs as TypeScript source.
 * A bundler leaves such files behind, so this throws in a bundle. Node only.
 */
export function packageFile(path: string, purpose: string): URL {
  // A CommonJS bundle has no `import.meta.url`.
  const base = import.meta.url as string | undefined;
  const url = base?.startsWith('file:') ? new URL(`../../dist/${path}`, base) : undefined;
  if (url && process.getBuiltinModule('node:fs').existsSync(url)) return url;
  throw new GvnicError(
    'unsupported',
    `${purpose} needs gvnic's file dist/${path}, which a bundle leaves out. Keep gvnic external to the bundle, as with esbuild's --external:gvnic.`,
  );
}
