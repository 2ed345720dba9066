import { GvnicError } from '../../../util/errors.js';
import { EventFd } from '../../os/event-fd.js';
import { errnoOf } from '../../os/libc.js';
import { MappedMemory } from '../../os/mapping.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import * as kernel from '../../os/vfio.js';
import { pci } from '../../../protocol/pci.js';
import { vfio } from '../../layouts/vfio.js';
import { MappedDma } from '../mapped-dma.js';
import { HugepageMemory } from './hugepages.js';
import type { BusResources, DmaMemory, MsixInterrupts, UndoStack } from './parts.js';
import { fileRegion, MappedRegion, type Region } from './regions.js';
import { remedy } from './remedies.js';

/** Opens a device that is bound to vfio-pci, with or without an IOMMU. */
export function openVfio(node: PciNode, undo: UndoStack): BusResources {
  const { hasIommu, address } = node;
  const ifDenied = hasIommu
    ? `Run as root, or first: ${remedy.ownGroup(node)}`
    : 'Without an IOMMU, VFIO needs root.';
  const container = undo.open(node.machine.path('dev/vfio/vfio'), 'r+', ifDenied);
  const group = undo.open(node.groupFile, 'r+', ifDenied);
  if (!kernel.isGroupViable(group)) {
    throw new GvnicError(
      'not-bound',
      `${address} shares IOMMU group ${node.group} with a device that a kernel driver is using. See which with: gvnic doctor ${address}`,
    );
  }
  const device = undo.closeLater(kernel.attachDevice(container, group, address, hasIommu));

  const region = (index: number): Region => {
    const { offset, size, mappable } = kernel.describeRegion(device, index);
    if (!mappable) return fileRegion(device, offset, size);
    const memory = new MappedMemory(device, offset, size);
    undo.add(() => memory.retire());
    return new MappedRegion(memory);
  };
  return {
    config: region(vfio.configRegion),
    // BAR 1 holds the MSI-X table, which the kernel manages, so it is not mapped.
    bars: [region(pci.registerBar), undefined, region(pci.doorbellBar)],
    memory: hasIommu ? iommuMemory(container) : new HugepageMemory(node),
    interrupts: msixInterrupts(device),
  };
}

/** DMA memory behind an IOMMU. If we crash, the kernel unmaps the pages before it unpins them. */
function iommuMemory(container: number): DmaMemory {
  return new MappedDma({
    map(address, { pointer, bytes }) {
      try {
        kernel.mapDma(container, pointer, address, bytes.length);
      } catch (error) {
        if (errnoOf(error) !== 'ENOMEM') throw error;
        const message = `DMA memory counts against the limit on locked memory, which is used up. Run: ${remedy.raiseLockLimit}`;
        throw new GvnicError('out-of-memory', message, { cause: error });
      }
    },
    unmap: (address, size) => kernel.unmapDma(container, address, size),
  });
}

function msixInterrupts(device: number): MsixInterrupts {
  const vectors: EventFd[] = [];
  const keepOnly = (count: number): void =>
    vectors.splice(count).forEach((vector) => vector.close());
  /** Gives the eventfds to VFIO. Returns undefined on success, or how many vectors would fit. */
  const trySetVectors = (): number | undefined => {
    try {
      const fds = vectors.map(({ fd }) => fd);
      return kernel.setMsixVectors(device, fds) || undefined;
    } catch (error) {
      keepOnly(0);
      if (errnoOf(error) === 'ENOSPC') return 0;
      throw error;
    }
  };
  return {
    enable(wanted) {
      const count = Math.min(wanted, kernel.countMsixVectors(device));
      while (vectors.length < count) vectors.push(new EventFd());
      while (vectors.length > 0) {
        const possible = trySetVectors();
        if (possible === undefined) break;
        keepOnly(Math.min(possible, vectors.length - 1));
      }
      return vectors.map(({ signals$ }) => signals$);
    },
    descriptorOf: (vector) => vectors[vector]!.fd,
    disable() {
      if (vectors.length > 0) kernel.setMsixVectors(device, []);
      keepOnly(0);
    },
  };
}
