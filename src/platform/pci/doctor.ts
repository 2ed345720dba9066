import { accessSync, constants } from 'node:fs';
import { remedy, WANTED_HUGEPAGES, WANTED_LOCKED_BYTES } from '../buses/kernel/remedies.js';
import { capability, PciNode, type KernelBusKind, type Machine } from '../os/pci-sysfs.js';
import { bestBus } from './list.js';
import { whyInUse } from './routes.js';

export interface Check {
  readonly name:
    | 'binding'
    | 'iommu'
    | 'hugetlbfs'
    | 'hugepages'
    | 'limits'
    | 'privileges'
    | 'lockdown';
  readonly ok: boolean;
  readonly detail: string;
  /** The command that mends it, when it is not ok. */
  readonly fix?: string;
}

/** What one queue pair of the usual size needs. */
const LEAST_HUGEPAGES = 8;
const LEAST_LOCKED_BYTES = (WANTED_LOCKED_BYTES / WANTED_HUGEPAGES) * LEAST_HUGEPAGES;
/** Drivers that VFIO tolerates on the other devices of a group. */
const HARMLESS_DRIVERS = [undefined, 'vfio-pci', 'pci-stub', 'pcieport'];

const good = (name: Check['name'], detail: string): Check => ({ name, ok: true, detail });
const bad = (name: Check['name'], detail: string, fix: string): Check => ({
  name,
  ok: false,
  detail,
  fix,
});

/** Checks what opening the device needs, on the bus that it is bound for or that `bind` would pick. */
export function examine(node: PciNode): Check[] {
  const usable = node.bus === 'sysfs' && node.isTranslated ? undefined : node.bus;
  const bus = usable ?? bestBus(node);
  const { machine } = node;
  return [
    usable ? good('binding', `ready for ${usable}`) : unbound(node),
    iommu(node, bus),
    ...(bus === 'vfio' ? [] : hugepages(node)),
    limits(machine),
    privileges(node, bus),
    ...(bus === 'sysfs' ? [lockdown(machine)] : []),
  ];
}

function unbound(node: PciNode): Check {
  const why = whyInUse(node);
  const state = node.driver === undefined ? 'not bound to vfio-pci' : `bound to ${node.driver}`;
  if (why === undefined) return bad('binding', state, remedy.bind(node));
  return bad(
    'binding',
    `${state}, and ${why}: make sure that you are not connected through it`,
    `${remedy.bind(node)} --force`,
  );
}

function iommu(node: PciNode, bus: KernelBusKind): Check {
  if (bus !== 'vfio') return good('iommu', `none in the way, so ${bus} uses physical addresses`);
  const { machine } = node;
  const blockers = machine
    .list(node.folder, 'iommu_group/devices')
    .map((address) => new PciNode(machine, address))
    .filter(
      ({ address, driver }) => address !== node.address && !HARMLESS_DRIVERS.includes(driver),
    );
  if (blockers.length === 0) return good('iommu', `group ${node.group}`);
  const others = blockers.map(({ address, driver }) => `${address} (${driver})`).join(', ');
  // No command is printed that unbinds them: one could be the disk, or the NIC in use for SSH.
  return bad(
    'iommu',
    `group ${node.group} also holds ${others}. VFIO needs the whole group, so see whether the machine can do without`,
    blockers.map(({ address }) => `lspci -ks ${address}`).join('; '),
  );
}

function hugepages({ machine, address }: PciNode): Check[] {
  const mount = machine.hugepageMount();
  const { free, total } = machine.hugepages();
  // These come back when the device is next opened.
  const left =
    mount !== undefined &&
    machine
      .list(mount.slice(machine.root.length))
      .some((name) => name.startsWith(`gvnic-${address}-`));
  const detail = `${free} of ${total} are free${left ? ', and this device holds some' : ''}`;
  return [
    mount
      ? good('hugetlbfs', `mounted at ${mount}`)
      : bad('hugetlbfs', 'none with 2 MiB pages is mounted', remedy.mountHugepages),
    free >= LEAST_HUGEPAGES || left
      ? good('hugepages', detail)
      : bad(
          'hugepages',
          `${detail}, and one queue pair needs about ${LEAST_HUGEPAGES}`,
          remedy.addHugepages(machine),
        ),
  ];
}

function limits(machine: Machine): Check {
  const limit = /Max locked memory\s+(\w+)/.exec(machine.read('proc/self/limits'))?.[1] ?? '0';
  if (limit === 'unlimited' || machine.hasCapability(capability.ipcLock))
    return good('limits', 'locked memory has no limit');
  const detail = `${Math.floor(Number(limit) / 2 ** 20)} MiB may be locked`;
  return Number(limit) >= LEAST_LOCKED_BYTES
    ? good('limits', detail)
    : bad(
        'limits',
        `${detail}, and one queue pair needs about ${LEAST_LOCKED_BYTES / 2 ** 20}`,
        remedy.raiseLockLimit,
      );
}

function privileges(node: PciNode, bus: KernelBusKind): Check {
  if (bus === 'vfio') {
    if (node.bus !== 'vfio')
      return good('privileges', 'binding needs root; after that, access to the group is enough');
    return canWrite(node.groupFile)
      ? good('privileges', `${node.groupFile} can be opened`)
      : bad('privileges', `this user may not open ${node.groupFile}`, remedy.ownGroup(node));
  }
  const needed = {
    CAP_SYS_ADMIN: capability.sysAdmin,
    ...(bus === 'no-iommu' && { CAP_SYS_RAWIO: capability.sysRawio }),
  };
  const missing = Object.entries(needed)
    .filter(([, bit]) => !node.machine.hasCapability(bit))
    .map(([name]) => name);
  return missing.length === 0
    ? good('privileges', Object.keys(needed).join(', '))
    : bad(
        'privileges',
        `${bus} needs root, and this process lacks ${missing.join(', ')}`,
        remedy.becomeRoot,
      );
}

function lockdown(machine: Machine): Check {
  const level = machine.lockdown;
  if (level === 'none') return good('lockdown', 'off');
  return bad(
    'lockdown',
    `the kernel is locked down (${level}), as under Secure Boot, and will not map a BAR. With the VM stopped`,
    'gcloud compute instances update VM_NAME --no-shielded-secure-boot',
  );
}

function canWrite(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
