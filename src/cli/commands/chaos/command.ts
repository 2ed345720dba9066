import type { Command } from 'commander';
import type { ChaosFlags } from './run.js';
import { formatOption } from '../../shared/device.js';
import { numberList, quantity, wholeNumber } from '../../shared/flags.js';
import { addTraceFlag } from '../../shared/common-flags.js';

export function addChaos(program: Command): void {
  const command = program
    .command('chaos')
    .description(
      'run seeded random traffic and faults on the model, and check the driver or your app',
    )
    .option('--app <file>', 'a module that exports your app, and what it should do')
    .option('--seed <n>', 'the first seed (default: a random one)', wholeNumber)
    .option('--runs <n>', 'how many seeds, counting up (default: 100, or 1 with --seed)', quantity)
    .option('--jobs <n>', 'how many threads (default: one for each core)', quantity)
    .addOption(formatOption("the queue format; by default each seed's own"))
    .option('--only <list>', "only these of the seed's actions, or none", numberList);
  addTraceFlag(command, 'record the failure, or else the last run, for gvnic ui to open')
    .option('--json', 'print the outcome as one JSON value')
    .action(async (flags: ChaosFlags) => (await import('./run.js')).runChaos(flags));
}
