import type { Command } from 'commander';
import type { BridgeFlags } from './run.js';
import { addDeviceFlags } from '../../shared/device.js';
import { positiveInteger } from '../../shared/flags.js';

const EXAMPLES = `
Examples:
  sudo gvnic bridge --tap gv0 --device 0000:00:05.0
  sudo gvnic bridge --tap gv0 --wire tap:far0 --mtu 1500 --reset-every 5000`;

export function addBridge(program: Command): void {
  const command = program
    .command('bridge')
    .description("join the device to a TAP, so that the kernel's sockets run over this driver")
    .requiredOption('--tap <name>', 'the TAP interface to create')
    .option('--reset-every <frames>', 'reset the device mid-traffic this often', positiveInteger)
    .option('--no-offloads', 'pass TCP a frame at a time, without TSO or RSC');
  addDeviceFlags(command)
    .option('--json', 'print the closing summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (flags: BridgeFlags) => (await import('./run.js')).bridge(flags));
}
