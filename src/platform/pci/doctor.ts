import { accessSync, constants } from 'node:fs';
import { judgeConfidentialVm } from '../buses/kernel/confidential.js';
import { isMailboxGvnic, MAILBOX_MODE } from '../buses/kernel/find.js';
import { advice, remedy, WANTED_HUGEPAGES, WANTED_LOCKED_BYTES } from '../buses/kernel/remedies.js';
import { describeLimit } from '../buses/kernel/shortage.js';
import { hugepageLimits } from '../os/hugetlb-cgroup.js';
import { readKernelLog } from '../os/kernel-log.js';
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
    | 'lockdown'
    | 'cgroup'
    | 'confidential'
    | 'device';
  readonly ok: boolean;
  readonly detail: string;
  /** The command that mends it, when it is not ok. */
  readonly fix?: string;
}

/** What one queue pair of the usual size needs. */
const LEAST_HUGEPAGES = 8;
const LEAST_LOCKED_BYTES = (WANTED_LOCKED_BYTES / WANTED_HUGEPAGES) * LEAST_HUGEPAGES;
/** A cgroup's limit is often cut to fit, so only one that no usual queue pair fits is a fault. */
const LEAST_QUOTA_BYTES = 8 * 2 ** 20;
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
  if (isMailboxGvnic(node)) return [mailboxMode(node)];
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
    ...(bus === 'vfio' ? [] : [cgroup(node)]),
    confidential(machine),
  ];
}

function mailboxMode({ driver, address }: PciNode): Check {
  const fix = driver === undefined ? 'sudo modprobe gve' : `lspci -ks ${address}`;
  return bad('device', MAILBOX_MODE, fix);
}

function confidential(machine: Machine): Check {
  const verdict = judgeConfidentialVm(machine);
  if (!verdict?.refused)
    return good('confidential', verdict?.why ?? 'no sign of a Confidential VM');
  // A VM cannot be changed from one kind to the other.
  return bad(
    'confidential',
    verdict.why,
    'gcloud compute instances create NEW_VM --network-interface nic-type=GVNIC,network=default --network-interface nic-type=GVNIC,subnet=SECOND_SUBNET,no-address',
  );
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

function hugepages({ machine, holdsHugepages: left }: PciNode): Check[] {
  const { free, total } = machine.hugepages();
  // Those that it holds come back when the device is next opened.
  const detail = `${free} of ${total} are free${left ? ', and this device holds some' : ''}`;
  return [
    hugetlbfs(machine),
    free >= LEAST_HUGEPAGES || left
      ? good('hugepages', detail)
      : bad(
          'hugepages',
          `${detail}, and one queue pair needs about ${LEAST_HUGEPAGES}`,
          remedy.addHugepages(machine),
        ),
  ];
}

function hugetlbfs(machine: Machine): Check {
  const mount = machine.hugepageMount();
  if (mount === undefined) {
    const detail = `none with 2 MiB pages is mounted. ${advice.podHugetlbfs}`;
    return bad('hugetlbfs', detail, remedy.mountHugepages(machine));
  }
  const size = machine.hugepageMountSize()?.maxBytes ?? Infinity;
  if (size >= LEAST_QUOTA_BYTES) return good('hugetlbfs', `mounted at ${mount}`);
  return bad(
    'hugetlbfs',
    `mounted at ${mount} with a size of ${size / 2 ** 20} MiB, and one queue pair needs ${LEAST_QUOTA_BYTES / 2 ** 20}`,
    remedy.remountHugepages(mount),
  );
}

function cgroup({ machine, holdsHugepages }: PciNode): Check {
  const all = hugepageLimits(machine);
  const short = all.filter(
    ({ maxBytes, usedBytes }) => maxBytes - (holdsHugepages ? 0 : usedBytes) < LEAST_QUOTA_BYTES,
  );
  if (short[0] === undefined)
    return good('cgroup', all[0] ? describeLimit(all[0]) : 'no limit on hugepages in sight');
  return bad(
    'cgroup',
    `${describeLimit(short[0])}, and one queue pair needs ${LEAST_QUOTA_BYTES / 2 ** 20}. ${advice.podHugepages}`,
    remedy.raiseHugepageLimits(short),
  );
}

function limits({ lockableBytes }: Machine): Check {
  if (lockableBytes === Infinity) return good('limits', 'locked memory has no limit');
  const detail = `${Math.floor(lockableBytes / 2 ** 20)} MiB may be locked`;
  return lockableBytes >= LEAST_LOCKED_BYTES
    ? good('limits', detail)
    : bad(
        'limits',
        `${detail}, and one queue pair needs about ${LEAST_LOCKED_BYTES / 2 ** 20}`,
        remedy.raiseLockLimit,
      );
}

function privileges(node: PciNode, bus: KernelBusKind): Check {
  const { machine } = node;
  if (node.lacksVfioFiles) {
    const detail = `/dev/vfio/vfio or ${node.groupFile} is missing. ${advice.containerVfio}`;
    return bad('privileges', detail, 'ls -l /dev/vfio');
  }
  // VFIO needs to write there only to bind the device.
  if (machine.isSysfsReadOnly && node.driver !== 'vfio-pci') {
    const detail = `/sys is mounted read-only. ${advice.containerPrivileges}`;
    return bad('privileges', detail, remedy.remountSysfs);
  }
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
    .filter(([, bit]) => !machine.hasCapability(bit))
    .map(([name]) => name);
  if (missing.length === 0) return good('privileges', Object.keys(needed).join(', '));
  const detail = `${bus} needs root, and this process lacks ${missing.join(', ')}`;
  return machine.isRoot
    ? bad(
        'privileges',
        `${detail}. ${advice.confinedRoot}`,
        'grep Cap /proc/self/status; cat /proc/self/uid_map',
      )
    : bad('privileges', detail, remedy.becomeRoot);
}

function lockdown(machine: Machine): Check {
  let level = machine.lockdown;
  // A container has no securityfs.
  if (!machine.has('sys/kernel/security/lockdown')) {
    const { messages, complete } = readKernelLog(machine);
    if (messages.some((line) => line.startsWith('Kernel is locked down'))) level = 'says its log';
    else if (!complete) return good('lockdown', 'unknown, since securityfs does not say');
  }
  if (level === 'none') return good('lockdown', 'off');
  return bad(
    'lockdown',
    `the kernel is locked down (${level}), as under Secure Boot, and will not map a BAR. With the VM stopped`,
    remedy.turnOffSecureBoot,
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
