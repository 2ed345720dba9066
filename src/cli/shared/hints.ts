import type { Command } from 'commander';

/** One hint for several flags, which spaces part. */
export function hintFor(flags: string, hint: string): Record<string, string> {
  return Object.fromEntries(flags.split(' ').map((flag) => [flag, hint]));
}

/** Answers the flags of other tools, which the command lacks, with what to do instead. */
export function addHints(command: Command, hints: Readonly<Record<string, string>>): Command {
  return command.configureOutput({
    outputError(message, write) {
      const word = /^error: unknown option '(-[^'=]+)/.exec(message)?.[1];
      // A short flag may have its value, or further flags, attached.
      const flag = word?.startsWith('--') ? word : word?.slice(0, 2);
      if (flag === undefined || !Object.hasOwn(hints, flag)) return write(message);
      write(`error: gvnic ${command.name()} has no ${flag}. ${hints[flag]}\n`);
    },
  });
}
