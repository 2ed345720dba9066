import {
  bindDevice,
  checkDevice,
  listDevices,
  unbindDevice,
  type BindOptions,
  type Check,
  type PciDevice,
} from '../../../entries/pci.js';
import { CommandError } from '../../shared/errors.js';
import { formatColumns, print, printJson, printNote } from '../../shared/output.js';

const NONE_FOUND =
  'This machine has no gVNIC. On Compute Engine, create the VM with nic-type=GVNIC. A sandboxed container sees none. The model needs none.';

export async function runList(json = false): Promise<void> {
  const devices = await listDevices({ all: true });
  if (json) {
    // Scripts assume that they can bind every entry, so unsupported devices go to standard error.
    for (const { address, unsupported } of devices)
      if (unsupported) await printNote(`${address} is ${unsupported}.`);
    return printJson(devices.filter(({ unsupported }) => !unsupported));
  }
  const row = ({ address, driver, interfaces, bus, inUse, unsupported }: PciDevice): string[] => [
    address,
    driver ?? '-',
    interfaces.join(' ') || '-',
    unsupported ?? (bus ? `ready for ${bus}` : (inUse ?? 'idle in the kernel')),
  ];
  return print(
    devices.length === 0
      ? NONE_FOUND
      : formatColumns([['address', 'driver', 'interface', 'state'], ...devices.map(row)]),
  );
}

export async function runDoctor(device: string | undefined, json = false): Promise<void> {
  const names =
    device === undefined
      ? (await listDevices({ all: true })).map(({ address }) => address)
      : [device];
  const reports = await Promise.all(names.map(checkDevice));
  const rows = ({ name, ok, detail, fix }: Check): string[][] => [
    [ok ? '  ok' : '  FAIL', name, detail],
    ...(fix ? [['', '', `$ ${fix}`]] : []),
  ];
  if (json) await printJson(reports);
  else
    for (const { address, checks } of reports)
      await print(`${address}\n${formatColumns(checks.flatMap(rows))}`);
  if (reports.length === 0) throw new CommandError(NONE_FOUND);
  if (reports.every(({ unsupported }) => unsupported))
    throw new CommandError(`${reports[0]!.address} is ${reports[0]!.unsupported}.`);
  // One ready NIC is enough, because on a machine with several, one should stay with the kernel.
  if (!reports.some(({ checks }) => checks.every(({ ok }) => ok)))
    throw new CommandError('No gVNIC is ready yet.');
}

export async function runBind(device: string, options: BindOptions, json = false): Promise<void> {
  const bound = await bindDevice(device, options);
  const { address, bus } = bound;
  return json
    ? printJson(bound)
    : print(`${address} is ready for ${bus}. Check the rest with: gvnic doctor ${address}`);
}

export async function runUnbind(device: string, json = false): Promise<void> {
  const freed = await unbindDevice(device);
  const { address, driver, interfaces } = freed;
  return json
    ? printJson(freed)
    : print(`${address} is with the kernel's ${driver} driver, as ${interfaces.join(' ')}.`);
}
