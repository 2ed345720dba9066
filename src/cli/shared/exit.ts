// Runs a command and sets the exit code: 0 for success, 1 for failure, 2 for wrong usage.
import { CommanderError, type Command } from 'commander';
import { GvnicError, hasCode } from '../../util/errors.js';
import { CommandError, UsageError } from './errors.js';
import { raiseCaughtSignal, isUnderNohup } from './signals.js';
import { printNote } from './output.js';
import { retryShortWrites } from './standard-streams.js';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

export async function runProgram(program: Command): Promise<void> {
  // Each write handles its own error. Without a listener, that error would also crash the process.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  retryShortWrites();
  if (isUnderNohup) process.on('SIGHUP', () => {});
  try {
    await program.parseAsync();
  } catch (error) {
    process.exitCode = await reportCommandError(error);
  }
  raiseCaughtSignal();
}

async function reportCommandError(error: unknown): Promise<number> {
  // Commander has printed its own message, or the help.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_USAGE;
  if (error instanceof CommandError || error instanceof GvnicError) {
    await printNote(`gvnic: ${error.message}`);
    const isUsage = error instanceof UsageError || hasCode(error, 'invalid-option');
    return isUsage ? EXIT_USAGE : EXIT_FAILED;
  }
  // Any other error is a bug, so print the stack for the bug report.
  await printNote(`gvnic: ${error instanceof Error ? error.stack : String(error)}`);
  return EXIT_FAILED;
}
