// How a command ends: 0 done, 1 failed, 2 wrong usage.
import { CommanderError, type Command } from 'commander';
import { GvnicError } from '../../util/errors.js';
import { CommandError, UsageError } from './errors.js';
import { raiseCaughtSignal, underNohup } from './signals.js';
import { printNote } from './output.js';
import { finishShortWrites } from './standard-streams.js';

const FAILED = 1;
const WRONG_USAGE = 2;

export async function runProgram(program: Command): Promise<void> {
  // Writes report their own failures. With no listener, they would also crash the process.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  finishShortWrites();
  if (underNohup) process.on('SIGHUP', () => {});
  try {
    await program.parseAsync();
  } catch (error) {
    process.exitCode = await report(error);
  }
  raiseCaughtSignal();
}

async function report(error: unknown): Promise<number> {
  // Commander has printed its own message, or the help.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE;
  if (error instanceof CommandError) {
    await printNote(`gvnic: ${error.message}`);
    return error instanceof UsageError ? WRONG_USAGE : FAILED;
  }
  if (error instanceof GvnicError) {
    await printNote(`gvnic: ${error.message}`);
    return error.code === 'invalid-option' ? WRONG_USAGE : FAILED;
  }
  // Anything else is a bug, and its stack is what a report needs.
  await printNote(`gvnic: ${error instanceof Error ? error.stack : String(error)}`);
  return FAILED;
}
