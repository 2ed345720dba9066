import { writeSync } from 'node:fs';
import { GvnicError } from '../../../util/errors.js';
import { pageSize } from '../../os/libc.js';
import { MappedMemory } from '../../os/mapping.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { configSpace, pci } from '../../../protocol/pci.js';
import { HugepageMemory } from './hugepages.js';
import { explainIfDenied, type BusResources, type UndoStack } from './parts.js';
import { fileRegion, MappedRegion, type Region } from './regions.js';
import { remedy } from './remedies.js';

const NEEDS_ROOT = 'Without VFIO, the driver needs root.';

/** Opens a device that no kernel driver uses. sysfs gives no interrupts, so the driver polls. */
export function openSysfs(node: PciNode, undo: UndoStack): BusResources {
  if (node.isDmaTranslated) {
    throw new GvnicError(
      'not-bound',
      `An IOMMU keeps ${node.address} from physical addresses, so it needs VFIO. Run: ${remedy.bind(node)}`,
    );
  }
  const config = fileRegion(undo.open(node.path('config'), 'r+', NEEDS_ROOT), 0, configSpace.size);
  // Enabling wakes the device and turns on its BARs. The kernel counts enables, so undo ours later.
  if (node.driver === undefined && node.machine.read(node.folder, 'enable') === '0') {
    const enable = undo.open(node.path('enable'), 'w', NEEDS_ROOT);
    explainIfDenied(
      () => writeSync(enable, '1', 0),
      'The kernel refused: enabling a device takes CAP_SYS_ADMIN. Run as root.',
    );
    undo.add(() => node.machine.has(node.folder) && writeSync(enable, '0', 0));
  }

  const bar = (index: number): Region => {
    const { offset, size } = locateBar(node, index);
    const fd = undo.open(node.path(`resource${index}`), 'r+', NEEDS_ROOT);
    const memory = explainIfDenied(
      () => new MappedMemory(fd, offset, size),
      'The kernel refused: it is locked down, as under Secure Boot.',
    );
    undo.add(() => memory.retire());
    return new MappedRegion(memory);
  };
  return {
    config,
    bars: [bar(pci.registerBar), undefined, bar(pci.doorbellBar)],
    memory: new HugepageMemory(node),
  };
}

/**
 * Finds a BAR's offset and size in its `resource` file. The kernel maps from the start of a page,
 * so a BAR smaller than a page (4 KiB, on some arm64 kernels) may start at a non-zero offset.
 */
function locateBar(node: PciNode, index: number): { offset: number; size: number } {
  const line = node.machine.read(node.folder, 'resource').split('\n')[index] ?? '';
  const [first = 0n, last = 0n] = line.split(' ').map(BigInt);
  return { offset: Number(first % BigInt(pageSize())), size: Number(last - first) + 1 };
}
