import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scenarioKeys } from '../../../devtools/testing/setup.js';
import type { ChaosOptions, Script } from '../../../entries/testing.js';
import { toError } from '../../../util/errors.js';
import { CommandError, UsageError } from '../../shared/errors.js';

/** The command itself chooses the seeds, so a module cannot set `seed`. */
const OPTION_NAMES = [
  ...scenarioKeys.filter((key) => key !== 'seed'),
  'traffic',
  'noise',
  'script',
];

export interface AppFile {
  readonly options: ChaosOptions;
  readonly script?: Script | undefined;
}

/**
 * Loads the module that --app names. Its named exports are options of `chaos`. Its default export
 * is either the app or an object of options.
 */
export async function loadApp(path: string | undefined): Promise<AppFile> {
  if (path === undefined) return { options: {} };
  if (!existsSync(path)) throw new UsageError(`--app names ${path}, and there is no such file.`);
  checkSameCopy(path);
  const loading = import(pathToFileURL(resolve(path)).href) as Promise<Record<string, unknown>>;
  const module = await loading.catch((cause: unknown) => {
    const isTypeScript = (cause as NodeJS.ErrnoException).code === 'ERR_UNKNOWN_FILE_EXTENSION';
    const hint = isTypeScript ? ' Compile it to JavaScript first.' : '';
    throw new CommandError(`Cannot load ${path}: ${toError(cause).message}.${hint}`, { cause });
  });
  const main = module['default'];
  // Unknown named exports may be helpers, so they are ignored. Unknown keys of the default export
  // are mistakes, so they are passed on for `chaos` to refuse.
  const named = Object.entries(module).filter(([name]) => OPTION_NAMES.includes(name));
  const { script, ...options } = {
    ...(typeof main === 'function' ? { app: main } : Object(main)),
    ...Object.fromEntries(named),
  };
  if (options.app === undefined && script === undefined) {
    throw new UsageError(
      `${path} exports no app. Give it: export default ({ nic }) => yourPipeline(nic).`,
    );
  }
  return { options, script };
}

/** Refuses an app that imports another copy of gvnic, which would not know our NICs or clock. */
function checkSameCopy(path: string): void {
  const [theirs, ours] = [resolve(path), import.meta.url].map(packageSeenFrom);
  if (theirs === undefined || ours === undefined || theirs === ours) return;
  throw new CommandError(
    `${path} uses the gvnic in ${dirname(theirs)}, and this command is another copy. Run npx gvnic in the app's folder.`,
  );
}

function packageSeenFrom(file: string): string | undefined {
  try {
    return createRequire(file).resolve('gvnic/package.json');
  } catch {
    return undefined;
  }
}
