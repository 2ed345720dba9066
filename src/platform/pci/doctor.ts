import { accessSync, constants } from 'node:fs';
import { assessConfidentialVm } from '../buses/kernel/confidential.js';
import { isMailboxGvnic, MAILBOX_MODE } from '../buses/kernel/find.js';
import { advice, remedy } from '../buses/kernel/remedies.js';
import { describeLimit } from '../buses/kernel/shortage.js';
import { hugepageLimits } from '../os/hugetlb-cgroup.js';
import { readKernelLog } from '../os/kernel-log.js';
import { capability, PciNode, type KernelBusKind, type LinuxMachine } from '../os/pci-sysfs.js';
import { bestBus, whyInUse } from './list.js';

/** The result of one of `checkDevice`'s checks. */
export interface Check {
  /** What was checked. */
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
  /** Whether the check passed. */
  readonly ok: boolean;
  /** What the check found, in words. */
  readonly detail: string;
  /** The shell command that fixes the problem, when `ok` is false. */
  readonly fix?: string;
}

/** The number of hugepages that one queue pair of the usual size needs. */
const MIN_HUGEPAGES = 8;
const MIN_LOCKED_BYTES = MIN_HUGEPAGES * 2 ** 21;
/** The least quota that fits one queue pair. It is lenient, as quotas are often cut to fit. */
const MIN_QUOTA_BYTES = 8 * 2 ** 20;
/** Drivers that VFIO tolerates on the other devices of an IOMMU group. */
const HARMLESS_DRIVERS = [undefined, 'vfio-pci', 'pci-stub', 'pcieport'];

const good = (name: Check['name'], detail: string): Check => ({ name, ok: true, detail });
const bad = (name: Check['name'], detail: string, fix: string): Check => ({
  name,
  ok: false,
  detail,
  fix,
});

/** Checks the requirements of the device's bus, or if it is unbound, of the best bus for it. */
export function checkSetup(node: PciNode): Check[] {
  if (isMailboxGvnic(node)) return [mailboxMode(node)];
  const usable = node.bus === 'sysfs' && node.isDmaTranslated ? undefined : node.bus;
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
  // With no driver bound, the command shows whether the installed gve module knows this PCI id.
  const fix = driver === undefined ? 'modinfo -F alias gve' : `lspci -ks ${address}`;
  return bad('device', MAILBOX_MODE, fix);
}

function confidential(machine: LinuxMachine): Check {
  const verdict = assessConfidentialVm(machine);
  if (!verdict?.refused)
    return good('confidential', verdict?.why ?? 'no sign of a Confidential VM');
  // Suggest a new VM, because a Confidential VM cannot be changed into an ordinary one.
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
  // Do not suggest unbinding the other devices: one could be the disk, or the NIC used for SSH.
  return bad(
    'iommu',
    `group ${node.group} also holds ${others}. VFIO needs the whole group, so see whether the machine can do without`,
    blockers.map(({ address }) => `lspci -ks ${address}`).join('; '),
  );
}

function hugepages({ machine, holdsHugepages }: PciNode): Check[] {
  const { free, total } = machine.hugepages();
  // Hugepages left over from an earlier driver are freed when the device is next opened.
  const detail = `${free} of ${total} are free${holdsHugepages ? ', and this device holds some' : ''}`;
  return [
    hugetlbfs(machine),
    free >= MIN_HUGEPAGES || holdsHugepages
      ? good('hugepages', detail)
      : bad(
          'hugepages',
          `${detail}, and one queue pair needs about ${MIN_HUGEPAGES}`,
          remedy.addHugepages(machine),
        ),
  ];
}

function hugetlbfs(machine: LinuxMachine): Check {
  const mount = machine.hugepageMount();
  if (mount === undefined) {
    const detail = `none with 2 MiB pages is mounted. ${advice.podHugetlbfs}`;
    return bad('hugetlbfs', detail, remedy.mountHugepages(machine));
  }
  const size = machine.hugepageMountSize()?.maxBytes ?? Infinity;
  if (size >= MIN_QUOTA_BYTES) return good('hugetlbfs', `mounted at ${mount}`);
  return bad(
    'hugetlbfs',
    `mounted at ${mount} with a size of ${size / 2 ** 20} MiB, and one queue pair needs ${MIN_QUOTA_BYTES / 2 ** 20}`,
    remedy.remountHugepages(mount),
  );
}

function cgroup({ machine, holdsHugepages }: PciNode): Check {
  const all = hugepageLimits(machine);
  const short = all.filter(
    ({ maxBytes, usedBytes }) => maxBytes - (holdsHugepages ? 0 : usedBytes) < MIN_QUOTA_BYTES,
  );
  if (short[0] === undefined)
    return good('cgroup', all[0] ? describeLimit(all[0]) : 'no limit on hugepages in sight');
  return bad(
    'cgroup',
    `${describeLimit(short[0])}, and one queue pair needs ${MIN_QUOTA_BYTES / 2 ** 20}. ${advice.podHugepages}`,
    remedy.raiseHugepageLimits(short),
  );
}

function limits({ memlockLimit }: LinuxMachine): Check {
  if (memlockLimit === Infinity) return good('limits', 'locked memory has no limit');
  const detail = `${Math.floor(memlockLimit / 2 ** 20)} MiB may be locked`;
  return memlockLimit >= MIN_LOCKED_BYTES
    ? good('limits', detail)
    : bad(
        'limits',
        `${detail}, and one queue pair needs about ${MIN_LOCKED_BYTES / 2 ** 20}`,
        remedy.raiseLockLimit,
      );
}

function privileges(node: PciNode, bus: KernelBusKind): Check {
  const { machine } = node;
  if (node.lacksVfioFiles) {
    const detail = `/dev/vfio/vfio or ${node.groupFile} is missing. ${advice.containerVfio}`;
    return bad('privileges', detail, 'ls -l /dev/vfio');
  }
  // VFIO writes to /sys only to bind the device, so an already bound device is fine.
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

function lockdown(machine: LinuxMachine): Check {
  let level = machine.lockdown;
  // A container has no securityfs, so fall back on the kernel's log.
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
