// The limits that cgroups put on this process's 2 MiB hugepages.
import { posix } from 'node:path';
import { unescapeMountField, type Machine } from './pci-sysfs.js';

export interface HugepageLimit {
  /** As this process sees it: in a cgroup namespace, `/` is the container's own. */
  readonly cgroup: string;
  /** The file that sets it. */
  readonly setting: string;
  readonly maxBytes: number;
  readonly usedBytes: number;
}

interface Membership {
  readonly version: 1 | 2;
  readonly cgroup: string;
}

const SUFFIXES = {
  1: { max: 'limit_in_bytes', used: 'usage_in_bytes' },
  2: { max: 'max', used: 'current' },
} as const;
/** The first is charged when a page is touched, and the second when it is mapped. */
const COUNTERS = ['hugetlb.2MB', 'hugetlb.2MB.rsvd'];
/** No limit reads as `max`, or as a number just under 2^63. */
const UNLIMITED = 2 ** 62;

/** The cgroup that this process's hugepages are charged to. */
export function hugetlbCgroup(machine: Machine): Membership | undefined {
  const table = machine.read('proc/self/cgroup');
  // Where both versions are mounted, a controller that version 1 has is not in version 2.
  const v1 = /^\d+:(?:[^:\n]*,)?hugetlb(?:,[^:\n]*)?:(\/.*)/m.exec(table)?.[1];
  if (v1) return { version: 1, cgroup: v1 };
  const v2 = /^0::(\/.*)/m.exec(table)?.[1];
  return v2 ? { version: 2, cgroup: v2 } : undefined;
}

/** Those of this process's cgroup and of each ancestor that it can see, the tightest first. */
export function hugepageLimits(machine: Machine): HugepageLimit[] {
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

/** A mount may show only a subtree, as a container's does. */
function visibleAncestry(
  machine: Machine,
  { version, cgroup }: Membership,
): { cgroup: string; folder: string }[] {
  // A path that climbs out of the cgroup namespace has lost the names on its way.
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
