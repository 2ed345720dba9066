import type { Command } from 'commander';
import type { CaptureFlags } from './run.js';
import { addDeviceFlags } from '../device.js';
import { addLimitFlags } from '../limits.js';

const EXAMPLES = `
Without a file, each line starts with the local time, and the summary goes to standard error.

Examples:
  sudo gvnic capture --wire tap:gv0 --count 20
  sudo gvnic capture trace.pcapng --device 00:05.0 --seconds 60
  sudo gvnic capture - --device 00:05.0 | wireshark -k -i -`;

export function addCapture(program: Command): void {
  const command = program
    .command('capture')
    .description('record what the device receives, or print one line for each packet')
    .argument('[file]', 'the capture to write: .pcap, .pcapng, .gz; - is standard output');
  addDeviceFlags(addLimitFlags(command))
    .option('--json', 'with a file, print the summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (file: string | undefined, flags: CaptureFlags) => {
      const { capture } = await import('./run.js');
      await capture(file, flags);
    });
}
