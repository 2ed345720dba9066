// The commands that get a real gVNIC ready: list, doctor, bind and unbind.
import { Option, type Command } from 'commander';
import type { PciFlags } from './run.js';

/** Adds a command that takes its device as an argument, or as --device like the other commands. */
function addDeviceCommand(
  program: Command,
  name: 'doctor' | 'bind' | 'unbind',
  description: string,
): Command {
  return program
    .command(name)
    .description(description)
    .argument('[device]', 'a PCI address, whole or short, or an interface name')
    .addOption(new Option('--device <device>', 'the same, as other commands take it').hideHelp())
    .option('--json', 'print one JSON value')
    .action(async (device: string | undefined, flags: PciFlags) =>
      (await import('./run.js'))[name]({ ...flags, device: device ?? flags.device }),
    );
}

export function addPciCommands(program: Command): void {
  program
    .command('list')
    .description("list this machine's gVNICs, and how each is bound")
    .option('--json', 'print one JSON value')
    .action(async (flags: PciFlags) => (await import('./run.js')).list(flags));
  const doctorHelp = 'check what a gVNIC needs, and print the command that mends each';
  addDeviceCommand(program, 'doctor', doctorHelp);
  addDeviceCommand(program, 'bind', "take a gVNIC from the kernel's driver")
    .addOption(
      new Option('--via <bus>', 'the way to reach it; by default the best').choices([
        'vfio',
        'no-iommu',
        'sysfs',
      ]),
    )
    .option('--force', 'even if it carries a route');
  addDeviceCommand(program, 'unbind', "give a gVNIC back to the kernel's driver");
}
