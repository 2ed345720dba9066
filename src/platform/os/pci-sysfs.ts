// What Linux says about PCI devices and hugepages. Plain files only, so this needs no koffi.
import { existsSync, readdirSync, readFileSync, readlinkSync, statfsSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { basename, join } from 'node:path';

const ADDRESS = /^(?:([0-9a-f]{4,8}):)?([0-9a-f]{2}:[0-9a-f]{2}\.[0-7])$/i;
const HUGEPAGES = 'sys/kernel/mm/hugepages/hugepages-2048kB';

/** How the driver reaches a device. */
export type KernelBusKind = 'vfio' | 'no-iommu' | 'sysfs';

export const capability = { ipcLock: 14, sysRawio: 17, sysAdmin: 21 } as const;

/** The full form of a PCI address, or undefined if `text` is not one. */
export function parsePciAddress(text: string): string | undefined {
  const [, domain = '0000', rest] = ADDRESS.exec(text) ?? [];
  return rest && `${domain}:${rest}`.toLowerCase();
}

/** The tables of mounts write a space, and the like, in octal. */
export function unescapeMountField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, code: string) =>
    String.fromCharCode(parseInt(code, 8)),
  );
}

/** One machine's /sys, /proc and /dev. A file that is missing reads as empty. */
export class Machine {
  constructor(readonly root = '/') {}

  path(...parts: string[]): string {
    return join(this.root, ...parts);
  }

  has(...parts: string[]): boolean {
    return existsSync(this.path(...parts));
  }

  read(...parts: string[]): string {
    return attempt(() => readFileSync(this.path(...parts), 'utf8').trim()) ?? '';
  }

  list(...parts: string[]): string[] {
    return attempt(() => readdirSync(this.path(...parts)).sort()) ?? [];
  }

  /** The last part of a symbolic link's target. */
  linkName(...parts: string[]): string | undefined {
    return attempt(() => basename(readlinkSync(this.path(...parts))));
  }

  devices(): PciNode[] {
    return this.list('sys/bus/pci/devices').map((address) => new PciNode(this, address));
  }

  #mounts(): { point: string; type: string; options: string }[] {
    return this.read('proc/mounts')
      .split('\n')
      .map((line) => line.split(' '))
      .map(([, point = '', type = '', options = '']) => ({
        point: unescapeMountField(point),
        type,
        options,
      }));
  }

  #hugetlbfs(): { point: string; options: string } | undefined {
    return this.#mounts().find(
      ({ type, options }) => type === 'hugetlbfs' && /^rw,.*pagesize=2M/.test(options),
    );
  }

  /** A writable hugetlbfs of 2 MiB pages. */
  hugepageMount(): string | undefined {
    const mount = this.#hugetlbfs();
    return mount && this.path(mount.point);
  }

  /** Undefined unless that hugetlbfs was mounted with a size. */
  hugepageMountSize(): { maxBytes: number; freeBytes: number } | undefined {
    const { point = '', options = '' } = this.#hugetlbfs() ?? {};
    const size = /,size=(\d+)/.exec(options)?.[1];
    const stats = size === undefined ? undefined : attempt(() => statfsSync(this.path(point)));
    const maxBytes = Number(size);
    return stats && { maxBytes, freeBytes: Math.min(maxBytes, stats.bavail * stats.bsize) };
  }

  /** As in a container that is not privileged. */
  get isSysfsReadOnly(): boolean {
    // A later mount covers an earlier one.
    const mount = this.#mounts().findLast(({ point }) => ['/sys', '/sys/devices'].includes(point));
    return mount?.options.split(',')[0] === 'ro';
  }

  hugepages(): { total: number; free: number; setting: string } {
    const number = (name: string): number => Number(this.read(HUGEPAGES, name));
    const free = number('free_hugepages') - number('resv_hugepages');
    return { total: number('nr_hugepages'), free, setting: `/${HUGEPAGES}/nr_hugepages` };
  }

  /** Interfaces that are up, and have an address beyond the link-local one. */
  addressedInterfaces(): string[] {
    return Object.entries(networkInterfaces())
      .filter(([, addresses]) => addresses?.some(({ address }) => !address.startsWith('fe80:')))
      .map(([name]) => name);
  }

  /** Any level but `none` forbids mapping a BAR through sysfs. */
  get lockdown(): string {
    return /\[(\w+)]/.exec(this.read('sys/kernel/security/lockdown'))?.[1] ?? 'none';
  }

  get isRoot(): boolean {
    return /^Uid:\s+\d+\s+0\s/m.test(this.read('proc/self/status'));
  }

  /** As in a rootless container. */
  get inUserNamespace(): boolean {
    return !/^(0\s+0\s+4294967295)?$/.test(this.read('proc/self/uid_map'));
  }

  /** The limit on locked memory, which may be Infinity. */
  get lockableBytes(): number {
    const limit = /Max locked memory\s+(\w+)/.exec(this.read('proc/self/limits'))?.[1] ?? '0';
    return limit === 'unlimited' || this.hasCapability(capability.ipcLock)
      ? Infinity
      : Number(limit);
  }

  /** Over the whole machine. What a user namespace grants counts for nothing with devices. */
  hasCapability(bit: number): boolean {
    if (this.inUserNamespace) return false;
    const mask = /CapEff:\s*(\w+)/.exec(this.read('proc/self/status'))?.[1] ?? '0';
    return ((BigInt(`0x${mask}`) >> BigInt(bit)) & 1n) === 1n;
  }
}

/** One PCI function in sysfs. */
export class PciNode {
  readonly folder: string;

  constructor(
    readonly machine: Machine,
    readonly address: string,
  ) {
    this.folder = join('sys/bus/pci/devices', address);
  }

  path(file: string): string {
    return this.machine.path(this.folder, file);
  }

  get ids(): { vendor: number; device: number } {
    const [vendor, device] = ['vendor', 'device'].map((file) =>
      Number(this.machine.read(this.folder, file)),
    );
    return { vendor: vendor!, device: device! };
  }

  get driver(): string | undefined {
    return this.machine.linkName(this.folder, 'driver');
  }

  /** Those in this network namespace. */
  get interfaces(): string[] {
    return this.machine.list(this.folder, 'net');
  }

  get group(): string | undefined {
    return this.machine.linkName(this.folder, 'iommu_group');
  }

  /** In no-IOMMU mode, VFIO makes up a group. */
  get hasIommu(): boolean {
    return (
      this.group !== undefined &&
      this.machine.read(this.folder, 'iommu_group/name') !== 'vfio-noiommu'
    );
  }

  /** Whether an IOMMU would stand between the device and physical addresses. */
  get isTranslated(): boolean {
    return this.hasIommu && this.machine.read(this.folder, 'iommu_group/type') !== 'identity';
  }

  get groupFile(): string {
    return this.machine.path('dev/vfio', `${this.hasIommu ? '' : 'noiommu-'}${this.group}`);
  }

  /** Whether it is bound to vfio-pci, and /dev, as a container's may, has no way to it. */
  get lacksVfioFiles(): boolean {
    const { machine } = this;
    if (this.driver !== 'vfio-pci' || !machine.has('dev')) return false;
    return !machine.has('dev/vfio/vfio') || !existsSync(this.groupFile);
  }

  /** Whether hugetlbfs has memory of this device's, from a driver that runs or was killed. */
  get holdsHugepages(): boolean {
    const mount = this.machine.hugepageMount();
    const names = mount === undefined ? [] : (attempt(() => readdirSync(mount)) ?? []);
    return names.some((name) => name.startsWith(this.hugepagePrefix));
  }

  get hugepagePrefix(): string {
    return `gvnic-${this.address}-`;
  }

  /** The way in that the binding allows. Undefined while a kernel driver is using the device. */
  get bus(): KernelBusKind | undefined {
    const { driver } = this;
    if (driver === 'vfio-pci') return this.hasIommu ? 'vfio' : 'no-iommu';
    return driver === undefined || driver === 'pci-stub' || driver === 'uio_pci_generic'
      ? 'sysfs'
      : undefined;
  }
}

function attempt<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}
