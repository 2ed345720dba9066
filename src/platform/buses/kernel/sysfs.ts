import { fstatSync, writeSync } from 'node:fs';
import { GvnicError } from '../../../util/errors.js';
import { pageSize } from '../../os/libc.js';
import { MappedMemory } from '../../os/mapping.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { configSpace, pci } from '../../../protocol/pci.js';
import { HugepageMemory } from './hugepages.js';
import { isDenied, type BusParts, type UndoStack } from './parts.js';
import { fileRegion, MappedRegion, type Region } from './regions.js';
import { remedy } from './remedies.js';

const NEEDS_ROOT = 'Without VFIO, the driver needs root.';

/** A device that no kernel driver is using. It has no interrupts, so the driver polls. */
export function openSysfs(node: PciNode, undo: UndoStack): BusParts {
  if (node.isTranslated) {
    throw new GvnicError(
      'not-bound',
      `An IOMMU keeps ${node.address} from physical addresses, so it needs VFIO. Run: ${remedy.bind(node)}`,
    );
  }
  const config = fileRegion(undo.open(node.path('config'), 'r+', NEEDS_ROOT), 0, configSpace.size);
  // This wakes the device and has it decode its BARs. The kernel counts, so undo it as often.
  if (node.driver === undefined && node.machine.read(node.folder, 'enable') === '0') {
    const enable = undo.open(node.path('enable'), 'w', NEEDS_ROOT);
    orDenied(
      () => writeSync(enable, '1', 0),
      'enabling a device takes CAP_SYS_ADMIN. Run as root.',
    );
    undo.add(() => node.machine.has(node.folder) && writeSync(enable, '0', 0));
  }

  const bar = (index: number): Region => {
    checkAligned(node, index);
    const fd = undo.open(node.path(`resource${index}`), 'r+', NEEDS_ROOT);
    const memory = orDenied(
      () => new MappedMemory(fd, 0, fstatSync(fd).size),
      'it is locked down, as under Secure Boot.',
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

/** The kernel maps from the start of a BAR's page, where with large pages another device may be. */
function checkAligned(node: PciNode, index: number): void {
  const line = node.machine.read(node.folder, 'resource').split('\n')[index] ?? '';
  if (BigInt(line.split(' ')[0]!) % BigInt(pageSize()) === 0n) return;
  throw new GvnicError(
    'unsupported',
    `BAR ${index} of ${node.address} does not start a page. Use VFIO, or boot with pci=resource_alignment=${node.address}.`,
  );
}

function orDenied<T>(task: () => T, why: string): T {
  try {
    return task();
  } catch (error) {
    throw isDenied(error)
      ? new GvnicError('permission', `The kernel refused: ${why}`, { cause: error })
      : error;
  }
}
