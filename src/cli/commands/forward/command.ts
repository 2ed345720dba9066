import type { Command } from 'commander';
import { addDeviceFlags } from '../../shared/device.js';
import { addFilterFlag } from '../../shared/common-flags.js';
import { positiveInteger } from '../../shared/flags.js';
import type { ForwardFlags } from './run.js';
import { addLimitFlags } from '../../shared/limits.js';

const EXAMPLES = `
Examples:
  sudo gvnic forward --device 00:05.0 --to 00:06.0 --seconds 60
  sudo gvnic forward --device 00:05.0 --queues 8 --workers 4
  sudo gvnic forward --wire tap:left --to model --to-wire tap:right --both-ways`;

export function addForward(program: Command): void {
  const command = program
    .command('forward')
    .description('send what one device receives out of another, or back out of the same one')
    .option('--to <device>', 'the device to send on (default: the one that receives)')
    .option('--to-wire <wire>', 'as --wire, for --to model')
    .option('--both-ways', 'also forward from --to to --device')
    .option(
      '--workers <n>',
      'serve the queues on this many threads (--queues defaults to it)',
      positiveInteger,
    );
  addDeviceFlags(addLimitFlags(addFilterFlag(command)))
    .option('--json', 'print the summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (flags: ForwardFlags) => (await import('./run.js')).forward(flags));
}
