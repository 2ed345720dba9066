// Runs programs as a user's shell would, with nothing of this checkout in reach.
import { execFile } from 'node:child_process';
import { delimiter } from 'node:path';

export interface Place {
  readonly cwd: string;
  /** The folder of the `node` to use. Default: the one on the PATH. */
  readonly node?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly uid?: number;
  readonly gid?: number;
}

export interface Outcome {
  readonly status: number | string;
  readonly stdout: string;
  readonly stderr: string;
}

const OF_THIS_RUN = /^(VITEST|GVNIC_|GIT_(DIR|INDEX_FILE|WORK_TREE)$|NODE_(ENV|PATH)$)/;

export function spawnOptions({ node, env, ...rest }: Place) {
  const inherited = Object.entries(process.env).filter(([name]) => !OF_THIS_RUN.test(name));
  const path = process.env.PATH!.split(delimiter).filter((dir) => !dir.endsWith('/.bin'));
  const PATH = (node ? [node, ...path] : path).join(delimiter);
  return { ...rest, env: { ...Object.fromEntries(inherited), PATH, NO_COLOR: '1', ...env } };
}

export function attempt(place: Place, program: string, ...args: string[]): Promise<Outcome> {
  return new Promise((resolve) => {
    execFile(program, args, { ...spawnOptions(place), timeout: 240_000 }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal ?? 1) : 0, stdout, stderr }),
    );
  });
}

/** Gives standard output, or throws with all that the program said. */
export async function run(place: Place, program: string, ...args: string[]): Promise<string> {
  const { status, stdout, stderr } = await attempt(place, program, ...args);
  if (status === 0) return stdout;
  throw new Error(`${program} ${args.join(' ')} ended with ${status}\n${stdout}${stderr}`);
}
