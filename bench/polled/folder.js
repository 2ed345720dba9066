// A gVNIC as a folder in shared memory, which DPDK's driver and ours use in the same way. The BARs
// are files that the model polls from a process of its own (model.js). Such a BAR has no interrupts
// and misses a write of the same value, so it serves for measuring and not for conformance.
import {
  closeSync,
  existsSync,
  fstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

const SHARED_MEMORY = '/dev/shm';
/** These values must match bench/dpdk/shim.c. */
const PCI_ADDRESS = 'abcd:00:01.0';
const BAR0_ADDRESS = 0xfe000000;
export const PAGE_BYTES = 4096;
export const DMA_BYTES = 64 * 2 ** 20;

const SIZES = {
  config: PAGE_BYTES,
  bar0: PAGE_BYTES,
  bar2: PAGE_BYTES,
  dma: DMA_BYTES,
  // The driver stores the bus address of `dma` here, as a double.
  host: PAGE_BYTES,
  // The wire's counts. See support/wire.js.
  progress: PAGE_BYTES,
};
const IDENTITY = {
  vendor: '0x1ae0',
  device: '0x0042',
  subsystem_vendor: '0x1ae0',
  subsystem_device: '0x0058',
  class: '0x020000',
  numa_node: '0',
};
const IORESOURCE_MEM = 0x200;
const PROT_READ_WRITE = 0x3;
const MAP_SHARED = 0x1;

const koffi = await import('koffi').then(
  (module) => module.default,
  () => undefined,
);
export const canPoll =
  process.platform === 'linux' && koffi !== undefined && existsSync(SHARED_MEMORY);

/** Writes what Linux's sysfs would say of the device, for DPDK's PCI bus to read. */
function writeSysfs(device) {
  mkdirSync(device, { recursive: true });
  for (const [name, value] of Object.entries(IDENTITY))
    writeFileSync(join(device, name), `${value}\n`);
  const resources = [0, 1, 2, 3, 4, 5].map((bar) => {
    const start = BAR0_ADDRESS + bar * PAGE_BYTES;
    const fields = bar < 3 ? [start, start + PAGE_BYTES - 1, IORESOURCE_MEM] : [0, 0, 0];
    return `${fields.map((field) => `0x${field.toString(16).padStart(16, '0')}`).join(' ')}\n`;
  });
  writeFileSync(join(device, 'resource'), resources.join(''));
  // With a kernel driver that is neither uio nor VFIO, DPDK opens no device file of the kernel's.
  symlinkSync('../drivers/model', join(device, 'driver'));
}

/** The folder can be removed as soon as both sides have mapped its files. */
export function createFolder() {
  const path = mkdtempSync(join(SHARED_MEMORY, 'gvnic-bench-'));
  const remove = () => {
    process.off('exit', remove);
    rmSync(path, { recursive: true, force: true });
  };
  process.on('exit', remove);
  for (const [name, size] of Object.entries(SIZES)) {
    writeFileSync(join(path, name), '');
    truncateSync(join(path, name), size);
  }
  writeSysfs(join(path, 'sysfs', PCI_ADDRESS));
  return { path, remove };
}

/** Maps a whole file until the process ends, and returns its address. */
export function mapFile(folder, name) {
  const mmap = koffi.load(null).func('intptr_t mmap(void *, size_t, int, int, int, long)');
  const fd = openSync(join(folder, name), 'r+');
  const pointer = BigInt(mmap(null, fstatSync(fd).size, PROT_READ_WRITE, MAP_SHARED, fd, 0));
  closeSync(fd);
  if (pointer === -1n) throw new Error(`${join(folder, name)} could not be mapped.`);
  return pointer;
}

export const bufferAt = (pointer, size) => koffi.view(pointer, size);
export const bufferOf = (folder, name) => bufferAt(mapFile(folder, name), SIZES[name]);
