import type { Command } from 'commander';
import { addDeviceFlags } from '../../shared/device.js';
import type { SelftestFlags } from './run.js';

export function addSelftest(program: Command): void {
  const command = program
    .command('selftest')
    .description('try bring-up, traffic and reset, and print a report fit for a bug');
  addDeviceFlags(command)
    .option('--json', 'print the report as one JSON value')
    .option('--no-survey', 'skip the survey of where this device differs from the model')
    .action(async (flags: SelftestFlags) => (await import('./run.js')).selftest(flags));
}
