// Runs the built command, as a user would.
/// <reference types="node" />
import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const cliPath = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export interface Outcome {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly stdout: string;
  readonly stdoutBytes: Buffer;
  readonly stderr: string;
}

/** Starts `gvnic`, and kills it if it outlives the current test. */
export function startCli(
  args: readonly string[],
  options: SpawnOptions = {},
): { child: ChildProcess; outcome: Promise<Outcome> } {
  const child = spawn(process.execPath, [cliPath, ...args], options);
  onTestFinished(() => void child.kill('SIGKILL'));
  const stdout: Buffer[] = [];
  const stderr: Buffer[] = [];
  child.stdout?.on('data', (chunk: Buffer) => stdout.push(chunk));
  child.stderr?.on('data', (chunk: Buffer) => stderr.push(chunk));
  // A command that refuses its input leaves the rest of it unread.
  child.stdin?.on('error', () => {});
  const outcome = new Promise<Outcome>((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => {
      const stdoutBytes = Buffer.concat(stdout);
      const text = { stdout: stdoutBytes.toString(), stderr: Buffer.concat(stderr).toString() };
      resolve({ code, signal, stdoutBytes, ...text });
    });
  });
  return { child, outcome };
}

/** Starts `gvnic ui`, and resolves once it has printed its URL. */
export async function startUi(...args: string[]) {
  const { child, outcome } = startCli(['ui', ...args]);
  const ended = outcome.then(({ stderr }) => Promise.reject(new Error(stderr)));
  const [line] = await Promise.race([once(child.stdout!, 'data'), ended]);
  return { url: String(line).trim(), child, outcome };
}

export function runCli(
  args: readonly string[],
  { input, ...options }: SpawnOptions & { input?: Uint8Array } = {},
): Promise<Outcome> {
  const { child, outcome } = startCli(args, options);
  child.stdin?.end(input);
  return outcome;
}

/** Runs a command with `--json`. Throws unless it succeeds without a word on standard error. */
export async function runJson(...[args, options]: Parameters<typeof runCli>) {
  const { code, stdout, stderr } = await runCli([...args, '--json'], options);
  if (code !== 0 || stderr !== '') throw new Error(`gvnic exited with ${code}: ${stderr}${stdout}`);
  return JSON.parse(stdout);
}
