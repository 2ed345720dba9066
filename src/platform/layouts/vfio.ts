// The parts of linux/vfio.h that kernel VFIO and vfio-user share. Little-endian hosts only.
import { Struct, uint } from '../../protocol/struct.js';

export const vfio = {
  configRegion: 7,
  regionCount: 9,
  msixIndex: 2,
  irqKindCount: 5,
} as const;

export const deviceFlag = { reset: 0x1, pci: 0x2 } as const;
/** The access flags of a region or of a DMA mapping. */
export const accessFlag = { read: 0x1, write: 0x2 } as const;
export const IRQ_INFO_EVENTFD = 0x1;
export const irqSetFlag = { dataNone: 0x1, dataEventfd: 0x4, trigger: 0x20 } as const;

/** The two fields that start most VFIO requests: the request's own size, and its flags. */
export const sized = { argsz: uint(0, 4), flags: uint(4, 4) };

export const deviceInfo = new Struct(16, 'little', {
  ...sized,
  regions: uint(8, 4),
  irqs: uint(12, 4),
});
export const regionInfo = new Struct(32, 'little', {
  ...sized,
  index: uint(8, 4),
  size: uint(16, 8),
  offset: uint(24, 8),
});
export const irqInfo = new Struct(16, 'little', {
  ...sized,
  index: uint(8, 4),
  count: uint(12, 4),
});
export const irqSet = new Struct(20, 'little', {
  ...sized,
  index: uint(8, 4),
  start: uint(12, 4),
  count: uint(16, 4),
});
