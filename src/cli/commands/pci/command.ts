// The commands that get a real gVNIC ready: list, doctor, bind and unbind.
import { Option, type Command } from 'commander';
import type { BindOptions } from '../../../entries/pci.js';
import { UsageError } from '../../shared/errors.js';

const load = (): Promise<typeof import('./run.js')> => import('./run.js');

interface PciFlags extends BindOptions {
  readonly device?: string;
  readonly json?: boolean;
}

function addDeviceCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .argument('[device]', 'a PCI address, whole or short, or an interface name')
    .addOption(new Option('--device <device>', 'the same, as other commands take it').hideHelp())
    .option('--json', 'print one JSON value');
}

function requireDevice(device: string | undefined): string {
  if (device !== undefined) return device;
  throw new UsageError('Name the device, by PCI address or interface. See them with: gvnic list');
}

export function addPciCommands(program: Command): void {
  program
    .command('list')
    .description("list this machine's gVNICs, and how each is bound")
    .option('--json', 'print one JSON value')
    .action(async ({ json }: PciFlags) => (await load()).runList(json));
  const doctorHelp = 'check what a gVNIC needs, and print the command that mends each';
  addDeviceCommand(program, 'doctor', doctorHelp).action(
    async (device: string | undefined, flags: PciFlags) =>
      (await load()).runDoctor(device ?? flags.device, flags.json),
  );
  addDeviceCommand(program, 'bind', "take a gVNIC from the kernel's driver")
    .addOption(
      new Option('--via <bus>', 'the way to reach it; by default the best').choices([
        'vfio',
        'no-iommu',
        'sysfs',
      ]),
    )
    .option('--force', 'even if it carries a route')
    .action(async (device: string | undefined, { via, force, json, ...flags }: PciFlags) =>
      (await load()).runBind(requireDevice(device ?? flags.device), { via, force }, json),
    );
  addDeviceCommand(program, 'unbind', "give a gVNIC back to the kernel's driver").action(
    async (device: string | undefined, flags: PciFlags) =>
      (await load()).runUnbind(requireDevice(device ?? flags.device), flags.json),
  );
}
