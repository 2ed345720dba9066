import { resolve } from 'node:path';
import type { Command } from 'commander';
import { UsageError } from './errors.js';
import { claimStandardOutput } from './standard-streams.js';

type Paths = Partial<Record<'trace' | 'out' | 'write', string>>;

/** The path is checked before the command starts, so that a bad one costs no run and no result. */
export function addTraceFlag(command: Command, description: string): Command {
  return command.option('--trace <file>', description).hook('preAction', async () => {
    const flags = command.opts<Paths & { json?: boolean }>();
    const { trace, out, write } = flags;
    if (trace === undefined) return;
    if (trace === '') throw new UsageError('--trace needs the name of a file.');
    if (trace === '-' && out !== '-') return claimStandardOutput('--trace', flags);
    if ([out, write, ...command.args].some((other) => other && resolve(other) === resolve(trace)))
      throw new UsageError(
        `This command has another use for ${trace}. Give --trace a file of its own.`,
      );
    (await import('../../devtools/trace/file.js')).checkTraceFile(trace);
  });
}
