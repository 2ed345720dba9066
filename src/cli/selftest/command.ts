import type { Command } from 'commander';
import { addDeviceFlags, type DeviceFlags } from '../device.js';

export function addSelftest(program: Command): void {
  const command = program
    .command('selftest')
    .description('try bring-up, traffic and reset, and print a report fit for a bug');
  addDeviceFlags(command)
    .option('--json', 'print the report as one JSON value')
    .action(async (flags: DeviceFlags & { json?: boolean }) => {
      const { selftest } = await import('./run.js');
      await selftest(flags);
    });
}
