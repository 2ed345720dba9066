import type { Command } from 'commander';
import { addDeviceFlags } from '../../shared/device.js';
import { numberList, wholeNumber } from '../../shared/flags.js';
import type { UiFlags } from './run.js';

const EXAMPLES = `
Examples:
  gvnic ui                          the model, with traffic and controls
  sudo gvnic ui --device 00:05.0    a real device, which only receives
  gvnic ui run.trace                what --trace recorded
  gvnic ui --seed 7                 a run of gvnic chaos
  gvnic ui --save gvnic.html        one file that needs no server`;

export function addUi(program: Command): void {
  const command = program
    .command('ui')
    .description('show a device, or a trace of one, on a page, and print its URL')
    .argument('[trace]', 'a trace to open, instead of a device')
    .option('--port <n>', 'the port on 127.0.0.1 (default: a free one)', wholeNumber)
    .option('--controls', 'let the page reset a real device')
    .option('--seed <n>', 'show this seed of gvnic chaos', wholeNumber)
    .option('--app <file>', 'run the seed around the app that this module exports')
    .option('--only <list>', "only these of the seed's actions, or none", numberList)
    .option('--whole', 'keep every record of a trace, where one of over 32 MiB would be thinned')
    .option('--save <file>', 'write the page as one file, named *.html, instead of serving it');
  addDeviceFlags(command)
    .addHelpText('after', EXAMPLES)
    .action(async (file: string | undefined, flags: UiFlags) =>
      (await import('./run.js')).runUi(file, flags),
    );
}
