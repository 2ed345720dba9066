// Commands that mend a set-up. Errors and `gvnic doctor` print the same ones.
import type { HugepageLimit } from '../../os/hugetlb-cgroup.js';
import type { Machine, PciNode } from '../../os/pci-sysfs.js';

/** Enough for four queue pairs of the usual size. */
export const WANTED_HUGEPAGES = 32;
export const WANTED_LOCKED_BYTES = WANTED_HUGEPAGES * 2 ** 21;

export const remedy = {
  bind: ({ address }: PciNode): string => `sudo gvnic bind ${address}`,
  mountHugepages(machine: Machine): string {
    // Where the default size is not 2 MiB, as on 16 KiB pages, do not hide the system's own mount.
    const taken = machine.read('proc/mounts').includes(' /dev/hugepages ');
    const folder = taken ? '/dev/hugepages-2M' : '/dev/hugepages';
    return `sudo mkdir -p ${folder} && sudo mount -t hugetlbfs -o pagesize=2M none ${folder}`;
  },
  /** Only while it is empty: unmounting frees memory that a device may still write to. */
  remountHugepages(mount: string): string {
    const path = quoted(mount);
    return `[ -z "$(sudo ls -A ${path})" ] && sudo umount ${path} && sudo mount -t hugetlbfs -o pagesize=2M none ${path}`;
  },
  addHugepages(machine: Machine): string {
    const { total, setting } = machine.hugepages();
    return `echo ${total + WANTED_HUGEPAGES} | sudo tee ${setting}`;
  },
  raiseHugepageLimits(limits: readonly HugepageLimit[]): string {
    const highest = Math.max(...limits.map(({ maxBytes }) => maxBytes));
    const files = limits.map(({ setting }) => quoted(setting)).join(' ');
    return `echo ${highest + WANTED_LOCKED_BYTES} | sudo tee ${files}`;
  },
  raiseLockLimit: 'sudo prlimit --pid $$ --memlock=unlimited',
  ownGroup: (node: PciNode): string => `sudo chown $USER ${node.groupFile}`,
  becomeRoot: 'sudo -s',
  remountSysfs: 'sudo mount -o remount,rw /sys',
  turnOffSecureBoot: 'gcloud compute instances update VM_NAME --no-shielded-secure-boot',
} as const;

/** For a container, where no command that runs inside it can help. */
export const advice = {
  podHugepages: `In Kubernetes, ask for more hugepages-2Mi in the container's resources.limits, such as ${WANTED_LOCKED_BYTES / 2 ** 20}Mi`,
  podHugetlbfs: 'In Kubernetes, mount an emptyDir whose medium is HugePages-2Mi',
  containerPrivileges: 'A container must be privileged',
  containerVfio: "A container needs the host's /dev/vfio passed in",
  confinedRoot:
    'This process is root, but confined: a container must be privileged, and not in a user namespace',
} as const;

/** systemd puts backslashes in the names of cgroups. */
function quoted(path: string): string {
  return /^[\w./:@-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
