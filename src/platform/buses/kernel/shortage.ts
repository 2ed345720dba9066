// Explains why allocating hugepages failed. The kernel gives the same ENOMEM for several causes.
import { posix } from 'node:path';
import { HUGEPAGE_SIZE } from '../../../hw/bus.js';
import { hugepageLimits, hugetlbCgroup, type HugepageLimit } from '../../os/hugetlb-cgroup.js';
import type { LinuxMachine } from '../../os/pci-sysfs.js';
import { advice, remedy } from './remedies.js';

const mib = (bytes: number): string => `${Number((bytes / 2 ** 20).toFixed(2))} MiB`;

export function describeLimit({ cgroup, setting, maxBytes, usedBytes }: HugepageLimit): string {
  const owner = cgroup === '/' ? "this container's cgroup" : `the cgroup ${cgroup}`;
  return `${owner} limits hugepages to ${mib(maxBytes)} (${posix.basename(setting)}), with ${mib(usedBytes)} in use`;
}

/** Lists every cause that applies, so that fixing one does not just uncover the next. */
export function explainShortage(machine: LinuxMachine, bytes: number): string {
  const causes: string[] = [];
  const { free } = machine.hugepages();
  if (free * HUGEPAGE_SIZE < bytes) {
    causes.push(
      `There are too few hugepages: ${free} of 2 MiB are free. Run: ${remedy.addHugepages(machine)}`,
    );
  }
  const reached = hugepageLimits(machine).filter(
    ({ maxBytes, usedBytes }) => usedBytes + bytes > maxBytes,
  );
  if (reached[0]) {
    causes.push(
      `There is no room for ${mib(bytes)} more: ${describeLimit(reached[0])}. ${advice.podHugepages}. Elsewhere, run: ${remedy.raiseHugepageLimits(reached)}`,
    );
  }
  const size = machine.hugepageMountSize();
  if (size && size.freeBytes < bytes) {
    causes.push(
      `The hugetlbfs at ${machine.hugepageMount()} is full: it was mounted with a size of ${mib(size.maxBytes)}. Close every NIC that uses it, then run: ${remedy.remountHugepages(machine.hugepageMount()!)}`,
    );
  }
  if (machine.memlockLimit < bytes) {
    causes.push(
      `The limit on locked memory is ${mib(machine.memlockLimit)}, and a block takes ${mib(bytes)}. Give a container CAP_IPC_LOCK. Elsewhere, run: ${remedy.raiseLockLimit}`,
    );
  }
  if (causes.length > 0) return causes.join('\n');
  const cgroup = hugetlbCgroup(machine)?.cgroup ?? 'unknown';
  return (
    `The kernel refused ${mib(bytes)} of hugepages, though ${free} of 2 MiB are free. The likely cause is a hugetlb limit ` +
    `on a cgroup that this process cannot see (its own is ${cgroup}), or a cpuset that keeps it from their NUMA node. ${advice.podHugepages}.`
  );
}
