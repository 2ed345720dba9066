// Reads PCI devices and hugepage state from /sys and /proc. This file needs no koffi.
import { existsSync, readdirSync, readFileSync, readlinkSync, statfsSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { basename, join } from 'node:path';

const ADDRESS = /^(?:([0-9a-f]{4,8}):)?([0-9a-f]{2}:[0-9a-f]{2}\.[0-7])$/i;
const HUGEPAGES = 'sys/kernel/mm/hugepages/hugepages-2048kB';

/**
 * How the driver reaches a real device. `vfio` is VFIO with an IOMMU, `no-iommu` is VFIO in its
 * no-IOMMU mode, and `sysfs` maps the device's registers through sysfs and has no interrupts.
 */
export type KernelBusKind = 'vfio' | 'no-iommu' | 'sysfs';

export const capability = { ipcLock: 14, sysRawio: 17, sysAdmin: 21 } as const;

/** The full form of a PCI address, or undefined if `text` is not one. */
export function parsePciAddress(text: string): string | undefined {
  const [, domain = '0000', rest] = ADDRESS.exec(text) ?? [];
  return rest && `${domain}:${rest}`.toLowerCase();
}

/** Decodes the octal escapes, such as `\040` for a space, in /proc/mounts and mountinfo. */
export function unescapeMountField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, code: string) =>
    String.fromCharCode(parseInt(code, 8)),
  );
}

/** One machine's /sys, /proc and /dev. A file that is missing reads as empty. */
export class LinuxMachine {
  constructor(readonly root = '/') {}

  path(...parts: string[]): string {
    return join(this.root, ...parts);
  }

  has(...parts: string[]): boolean {
    return existsSync(this.path(...parts));
  }

  read(...parts: string[]): string {
    return ignoreErrors(() => readFileSync(this.path(...parts), 'utf8').trim()) ?? '';
  }

  list(...parts: string[]): string[] {
    return ignoreErrors(() => readdirSync(this.path(...parts)).sort()) ?? [];
  }

  /** Returns the base name of a symbolic link's target. */
  linkName(...parts: string[]): string | undefined {
    return ignoreErrors(() => basename(readlinkSync(this.path(...parts))));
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

  /** Returns the mount point of a writable hugetlbfs with 2 MiB pages, if there is one. */
  hugepageMount(): string | undefined {
    const mount = this.#hugetlbfs();
    return mount && this.path(mount.point);
  }

  /** Returns the hugetlbfs mount's size and free space, if it was mounted with a `size` option. */
  hugepageMountSize(): { maxBytes: number; freeBytes: number } | undefined {
    const { point = '', options = '' } = this.#hugetlbfs() ?? {};
    const size = /,size=(\d+)/.exec(options)?.[1];
    const stats = size === undefined ? undefined : ignoreErrors(() => statfsSync(this.path(point)));
    const maxBytes = Number(size);
    return stats && { maxBytes, freeBytes: Math.min(maxBytes, stats.bavail * stats.bsize) };
  }

  /** Whether /sys is mounted read-only, as it is in an unprivileged container. */
  get isSysfsReadOnly(): boolean {
    // Take the last match, because a later mount hides an earlier one.
    const mount = this.#mounts().findLast(({ point }) => ['/sys', '/sys/devices'].includes(point));
    return mount?.options.split(',')[0] === 'ro';
  }

  hugepages(): { total: number; free: number; setting: string } {
    const number = (name: string): number => Number(this.read(HUGEPAGES, name));
    const free = number('free_hugepages') - number('resv_hugepages');
    return { total: number('nr_hugepages'), free, setting: `/${HUGEPAGES}/nr_hugepages` };
  }

  /** Names the interfaces that are up and have an address other than an IPv6 link-local one. */
  addressedInterfaces(): string[] {
    return Object.entries(networkInterfaces())
      .filter(([, addresses]) => addresses?.some(({ address }) => !address.startsWith('fe80:')))
      .map(([name]) => name);
  }

  /** The kernel's lockdown level. Any level but `none` forbids mapping a BAR through sysfs. */
  get lockdown(): string {
    return /\[(\w+)]/.exec(this.read('sys/kernel/security/lockdown'))?.[1] ?? 'none';
  }

  get isRoot(): boolean {
    return /^Uid:\s+\d+\s+0\s/m.test(this.read('proc/self/status'));
  }

  /** Whether this process is in a user namespace, as it is in a rootless container. */
  get inUserNamespace(): boolean {
    return !/^(0\s+0\s+4294967295)?$/.test(this.read('proc/self/uid_map'));
  }

  /** The limit on locked memory, which may be Infinity. */
  get memlockLimit(): number {
    const limit = /Max locked memory\s+(\w+)/.exec(this.read('proc/self/limits'))?.[1] ?? '0';
    return limit === 'unlimited' || this.hasCapability(capability.ipcLock)
      ? Infinity
      : Number(limit);
  }

  /** Whether we have a capability machine-wide. One from a user namespace is no use for devices. */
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
    readonly machine: LinuxMachine,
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

  /** The names of the device's network interfaces in this network namespace. */
  get interfaces(): string[] {
    return this.machine.list(this.folder, 'net');
  }

  get group(): string | undefined {
    return this.machine.linkName(this.folder, 'iommu_group');
  }

  /** Whether the device has a real IOMMU group, not the fake one of VFIO's no-IOMMU mode. */
  get hasIommu(): boolean {
    return (
      this.group !== undefined &&
      this.machine.read(this.folder, 'iommu_group/name') !== 'vfio-noiommu'
    );
  }

  /** Whether an IOMMU translates the device's DMA, so that physical addresses would not work. */
  get isDmaTranslated(): boolean {
    return this.hasIommu && this.machine.read(this.folder, 'iommu_group/type') !== 'identity';
  }

  get groupFile(): string {
    return this.machine.path('dev/vfio', `${this.hasIommu ? '' : 'noiommu-'}${this.group}`);
  }

  /** Whether the device is bound to vfio-pci but lacks /dev/vfio files, as in a container. */
  get lacksVfioFiles(): boolean {
    const { machine } = this;
    if (this.driver !== 'vfio-pci' || !machine.has('dev')) return false;
    return !machine.has('dev/vfio/vfio') || !existsSync(this.groupFile);
  }

  /** Whether hugetlbfs holds DMA memory of this device, from a running or a killed driver. */
  get holdsHugepages(): boolean {
    const mount = this.machine.hugepageMount();
    const names = mount === undefined ? [] : (ignoreErrors(() => readdirSync(mount)) ?? []);
    return names.some((name) => name.startsWith(this.hugepagePrefix));
  }

  get hugepagePrefix(): string {
    return `gvnic-${this.address}-`;
  }

  /** The bus that the device's binding allows. Undefined while a kernel driver uses the device. */
  get bus(): KernelBusKind | undefined {
    const { driver } = this;
    if (driver === 'vfio-pci') return this.hasIommu ? 'vfio' : 'no-iommu';
    return driver === undefined || driver === 'pci-stub' || driver === 'uio_pci_generic'
      ? 'sysfs'
      : undefined;
  }
}

function ignoreErrors<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}
