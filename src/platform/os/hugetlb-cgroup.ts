// The limits that cgroups put on this process's 2 MiB hugepages.
import { posix } from 'node:path';
import { unescapeMountField, type LinuxMachine } from './pci-sysfs.js';

export interface HugepageLimit {
  /** The cgroup's path as this process sees it. In a container, `/` may be its own cgroup. */
  readonly cgroup: string;
  /** The path of the file that sets this limit. */
  readonly setting: string;
  readonly maxBytes: number;
  readonly usedBytes: number;
}

interface CgroupMembership {
  readonly version: 1 | 2;
  readonly cgroup: string;
}

const SUFFIXES = {
  1: { max: 'limit_in_bytes', used: 'usage_in_bytes' },
  2: { max: 'max', used: 'current' },
} as const;
/** The first counter is charged when a page is touched, and the `rsvd` one when it is mapped. */
const COUNTERS = ['hugetlb.2MB', 'hugetlb.2MB.rsvd'];
/** An unlimited cgroup's limit reads as `max`, or as a number just under 2^63. */
const UNLIMITED = 2 ** 62;

/** The cgroup that this process's hugepages are charged to. */
export function hugetlbCgroup(machine: LinuxMachine): CgroupMembership | undefined {
  const table = machine.read('proc/self/cgroup');
  // If both cgroup versions are mounted and v1 has the hugetlb controller, v2 cannot have it.
  const v1 = /^\d+:(?:[^:\n]*,)?hugetlb(?:,[^:\n]*)?:(\/.*)/m.exec(table)?.[1];
  if (v1) return { version: 1, cgroup: v1 };
  const v2 = /^0::(\/.*)/m.exec(table)?.[1];
  return v2 ? { version: 2, cgroup: v2 } : undefined;
}

/** The hugepage limits of this process's cgroup and its visible ancestors, the tightest first. */
export function hugepageLimits(machine: LinuxMachine): HugepageLimit[] {
  const membership = hugetlbCgroup(machine);
  if (membership === undefined) return [];
  const { max, used } = SUFFIXES[membership.version];
  return visibleAncestry(machine, membership)
    .flatMap(({ cgroup, folder }) =>
      COUNTERS.map((counter) => ({
        cgroup,
        setting: posix.join(folder, `${counter}.${max}`),
        maxBytes: parseInt(machine.read(folder, `${counter}.${max}`)),
        usedBytes: Number(machine.read(folder, `${counter}.${used}`)),
      })),
    )
    .filter(({ maxBytes }) => maxBytes < UNLIMITED)
    .sort((a, b) => a.maxBytes - a.usedBytes - (b.maxBytes - b.usedBytes));
}

/** Finds the folders of a cgroup and its ancestors. A container's mount may show only some. */
function visibleAncestry(
  machine: LinuxMachine,
  { version, cgroup }: CgroupMembership,
): { cgroup: string; folder: string }[] {
  // A path with `..` is outside our cgroup namespace, and its ancestors' names are unknown.
  if (cgroup.split('/').includes('..')) return [];
  const mounts = machine
    .read('proc/self/mountinfo')
    .split('\n')
    .filter((line) => (version === 2 ? / - cgroup2 / : / - cgroup \S+ \S*\bhugetlb\b/).test(line))
    .map((line) => line.split(' ').map(unescapeMountField))
    .map(([, , , root, point]) => ({ root: root!, point: point! }));
  const ancestry = [cgroup];
  while (ancestry.at(-1) !== '/') ancestry.push(posix.dirname(ancestry.at(-1)!));
  return ancestry.flatMap((name) => {
    const mount = mounts.findLast(({ root }) => root === '/' || `${name}/`.startsWith(`${root}/`));
    return mount
      ? [{ cgroup: name, folder: posix.join(mount.point, name.slice(mount.root.length)) }]
      : [];
  });
}
