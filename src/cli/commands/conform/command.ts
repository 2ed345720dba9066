import type { Command } from 'commander';
import { duration } from '../../shared/flags.js';
import type { ConformFlags } from './run.js';

const DETAILS = `
The guest must take its address by DHCP or use 10.0.0.2/24, and answer ping or UDP echo on port 7.
In the command's arguments, {qemu-device}, {socket} and {case} are replaced. The same values are in
the variables GVNIC_QEMU_DEVICE, GVNIC_SOCKET and GVNIC_CASE. No shell reads the command.

Examples:
  gvnic conform -- qemu-system-x86_64 -m 1G -object memory-backend-memfd,id=ram,size=1G,share=on \\
    -M q35,memory-backend=ram -nographic -device '{qemu-device}' -snapshot -drive file=your.img
  gvnic conform --case gqi-qpl,dqo-rda/silent-reset -- ./boot.sh`;

/** Adds the names in one --case to those of the earlier ones. */
const addNames = (text: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...text.split(',').map((word) => word.trim().toLowerCase()),
];

export function addConform(program: Command): void {
  program
    .command('conform')
    .description('boot a guest on the software gVNIC once for each case, and judge its driver')
    .usage('[options] -- <command...>')
    .argument('[command...]', 'the program that boots the guest, and its arguments')
    .option('--case <names>', 'only these cases, formats, subjects or quirks', addNames)
    .option('--list', 'list the cases, and boot nothing')
    .option('--boot-timeout <time>', "seconds to wait for a guest's first answer", duration, 120)
    .option('--timeout <time>', 'seconds to wait for any later answer or recovery', duration, 30)
    .option('--failures <folder>', "where each failure's trace and log go", 'conform-failures')
    .option('--json', 'print the results as one JSON value')
    .addHelpText('after', DETAILS)
    .action(async (command: string[], flags: ConformFlags) =>
      (await import('./run.js')).conform(command, flags),
    );
}
