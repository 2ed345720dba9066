// Shell commands that fix a machine's set-up. Error messages and `gvnic doctor` both print them.
import type { HugepageLimit } from '../../os/hugetlb-cgroup.js';
import type { LinuxMachine, PciNode } from '../../os/pci-sysfs.js';

/** Enough 2 MiB hugepages for four queue pairs of the usual size. */
const ADVISED_HUGEPAGES = 32;
const ADVISED_LOCK_BYTES = ADVISED_HUGEPAGES * 2 ** 21;

export const remedy = {
  bind: ({ address }: PciNode): string => `sudo gvnic bind ${address}`,
  mountHugepages(machine: LinuxMachine): string {
    // Do not hide the system's own mount, whose pages may not be 2 MiB (on a 16 KiB-page kernel).
    const taken = machine.read('proc/mounts').includes(' /dev/hugepages ');
    const folder = taken ? '/dev/hugepages-2M' : '/dev/hugepages';
    return `sudo mkdir -p ${folder} && sudo mount -t hugetlbfs -o pagesize=2M none ${folder}`;
  },
  /** Remounts only an empty hugetlbfs: unmounting frees memory that a device may still write to. */
  remountHugepages(mount: string): string {
    const path = quoted(mount);
    return `[ -z "$(sudo ls -A ${path})" ] && sudo umount ${path} && sudo mount -t hugetlbfs -o pagesize=2M none ${path}`;
  },
  addHugepages(machine: LinuxMachine): string {
    const { total, setting } = machine.hugepages();
    return `echo ${total + ADVISED_HUGEPAGES} | sudo tee ${setting}`;
  },
  raiseHugepageLimits(limits: readonly HugepageLimit[]): string {
    const highest = Math.max(...limits.map(({ maxBytes }) => maxBytes));
    const files = limits.map(({ setting }) => quoted(setting)).join(' ');
    return `echo ${highest + ADVISED_LOCK_BYTES} | sudo tee ${files}`;
  },
  raiseLockLimit: 'sudo prlimit --pid $$ --memlock=unlimited',
  ownGroup: (node: PciNode): string => `sudo chown $USER ${node.groupFile}`,
  becomeRoot: 'sudo -s',
  remountSysfs: 'sudo mount -o remount,rw /sys',
  turnOffSecureBoot: 'gcloud compute instances update VM_NAME --no-shielded-secure-boot',
} as const;

/** Advice for containers, where no command that runs inside can fix the problem. */
export const advice = {
  podHugepages: `In Kubernetes, ask for more hugepages-2Mi in the container's resources.limits, such as ${ADVISED_LOCK_BYTES / 2 ** 20}Mi`,
  podHugetlbfs: 'In Kubernetes, mount an emptyDir whose medium is HugePages-2Mi',
  containerPrivileges: 'A container must be privileged',
  containerVfio: "A container needs the host's /dev/vfio passed in",
  confinedRoot:
    'This process is root, but confined: a container must be privileged, and not in a user namespace',
} as const;

/** Quotes a path for the shell, because systemd puts backslashes in cgroup names. */
function quoted(path: string): string {
  return /^[\w./:@-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
