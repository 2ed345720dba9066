// A worker thread's access to a real device, through the main thread's mappings and eventfds.
import type { ThreadBus } from '../../../hw/bus.js';
import { observeEventFd } from '../../os/event-fd.js';
import { bytesAt } from '../../os/libc.js';
import { fileRegion, MappedRegion, type Region, type RegionLocation } from './regions.js';

export interface SharedRegions {
  readonly registers: RegionLocation;
  readonly doorbells: RegionLocation;
}

function regionAt(location: RegionLocation): Region {
  if ('fd' in location) return fileRegion(location.fd, location.start, location.size);
  const { pointer, size } = location;
  return new MappedRegion({ pointer, bytes: bytesAt(pointer, size) });
}

export function connectThread(link: SharedRegions): ThreadBus {
  const [registers, doorbells] = [regionAt(link.registers), regionAt(link.doorbells)];
  return {
    doorbellBytes: doorbells.size,
    ring: (offset, value) => doorbells.write(offset, 4, value),
    // A PCI read never overtakes a write, so reading any register flushes the posted writes.
    flush: () => void registers.read(0, 4),
    view: (pointer, length) => bytesAt(pointer as bigint, length),
    interrupts: observeEventFd,
    close() {},
  };
}
