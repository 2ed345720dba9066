// What Linux says about PCI devices and hugepages. Plain files only, so this needs no koffi.
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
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

  /** A writable hugetlbfs of 2 MiB pages. */
  hugepageMount(): string | undefined {
    const mounts = this.read('proc/mounts')
      .split('\n')
      .map((line) => line.split(' '));
    const found = mounts.find(
      ([, , type, options = '']) => type === 'hugetlbfs' && /^rw,.*pagesize=2M/.test(options),
    );
    return (
      found &&
      this.path(
        found[1]!.replace(/\\([0-7]{3})/g, (_, code: string) =>
          String.fromCharCode(parseInt(code, 8)),
        ),
      )
    );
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

  hasCapability(bit: number): boolean {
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
