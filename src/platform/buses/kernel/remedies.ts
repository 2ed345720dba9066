// Commands that mend a set-up. Errors and `gvnic doctor` print the same ones.
import type { Machine, PciNode } from '../../os/pci-sysfs.js';

/** Enough for four queue pairs of the usual size. */
export const WANTED_HUGEPAGES = 32;
export const WANTED_LOCKED_BYTES = WANTED_HUGEPAGES * 2 ** 21;

export const remedy = {
  bind: ({ address }: PciNode): string => `sudo gvnic bind ${address}`,
  mountHugepages:
    'sudo mkdir -p /dev/hugepages && sudo mount -t hugetlbfs -o pagesize=2M none /dev/hugepages',
  addHugepages(machine: Machine): string {
    const { total, setting } = machine.hugepages();
    return `echo ${total + WANTED_HUGEPAGES} | sudo tee ${setting}`;
  },
  raiseLockLimit: 'sudo prlimit --pid $$ --memlock=unlimited',
  ownGroup: (node: PciNode): string => `sudo chown $USER ${node.groupFile}`,
  becomeRoot: 'sudo -s',
} as const;
