import {
  bindDevice,
  checkDevice,
  listDevices,
  unbindDevice,
  type BindOptions,
  type Check,
  type PciDevice,
} from '../../../entries/pci.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { formatColumns, print, printJson, printNote } from '../../shared/output.js';

export interface PciFlags extends BindOptions {
  readonly device?: string;
  readonly json?: boolean;
}

const NONE_FOUND =
  'This machine has no gVNIC. On Compute Engine, create the VM with nic-type=GVNIC. A sandboxed container sees none. The model needs none.';

export async function list({ json }: PciFlags): Promise<void> {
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

export async function doctor({ device, json }: PciFlags): Promise<void> {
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

export async function bind({ device, via, force, json }: PciFlags): Promise<void> {
  const bound = await bindDevice(requireDevice(device), { via, force });
  const { address, bus } = bound;
  return json
    ? printJson(bound)
    : print(`${address} is ready for ${bus}. Check the rest with: gvnic doctor ${address}`);
}

export async function unbind({ device, json }: PciFlags): Promise<void> {
  const freed = await unbindDevice(requireDevice(device));
  const { address, driver, interfaces } = freed;
  return json
    ? printJson(freed)
    : print(`${address} is with the kernel's ${driver} driver, as ${interfaces.join(' ')}.`);
}

function requireDevice(device: string | undefined): string {
  if (device !== undefined) return device;
  throw new UsageError('Name the device, by PCI address or interface. See them with: gvnic list');
}
