import type { Command } from 'commander';
import type { CompiledFilter } from '../../entries/packet.js';
import { once } from './flags.js';

export interface FilterFlags {
  readonly filter?: string;
}

export function addFilterFlag(command: Command): Command {
  return command.option(
    '--filter <expression>',
    "only the packets that match, in tcpdump's language or as tcpdump -ddd prints it",
    once("Join the two with 'and' or 'or'."),
  );
}

export async function filterOf({ filter }: FilterFlags): Promise<CompiledFilter | undefined> {
  if (filter === undefined) return undefined;
  return (await import('../../entries/packet.js')).compileFilter(filter);
}
