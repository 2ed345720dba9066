// The --trace and --filter flags, which several commands take.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { CompiledFilter } from '../../entries/packet.js';
import { UsageError } from './errors.js';
import { onlyOnce } from './flags.js';
import { claimStdout } from './standard-streams.js';

type Paths = Partial<Record<'trace' | 'out' | 'write', string>>;

/** Adds --trace. Its path is checked before the command starts, so a bad path wastes no run. */
export function addTraceFlag(command: Command, description: string): Command {
  return command.option('--trace <file>', description).hook('preAction', async () => {
    const { trace, out, write, json } = command.opts<Paths & { json?: boolean }>();
    if (trace === undefined) return;
    if (trace === '') throw new UsageError('--trace needs the name of a file.');
    if (trace === '-' && out !== '-') return claimStdout('--trace', json);
    if ([out, write, ...command.args].some((other) => other && resolve(other) === resolve(trace)))
      throw new UsageError(
        `This command has another use for ${trace}. Give --trace a file of its own.`,
      );
    (await import('../../devtools/trace/file.js')).checkTraceFile(trace);
  });
}

export interface FilterFlags {
  readonly filter?: string;
}

export function addFilterFlag(command: Command): Command {
  return command.option(
    '--filter <expression>',
    "only the packets that match, in tcpdump's language or as tcpdump -ddd prints it",
    onlyOnce("Join the two with 'and' or 'or'."),
  );
}

export async function compileFilterFlag({
  filter,
}: FilterFlags): Promise<CompiledFilter | undefined> {
  if (filter === undefined) return undefined;
  return (await import('../../entries/packet.js')).compileFilter(filter);
}
