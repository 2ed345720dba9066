// A PCI function from a worker thread: the mappings and eventfds that the main thread has made.
import type { ThreadBus } from '../../../hw/bus.js';
import { signalsOf } from '../../os/event-fd.js';
import { bytesAt } from '../../os/libc.js';
import { fileRegion, MappedRegion, type Region, type RegionPlace } from './regions.js';

export interface KernelLink {
  readonly registers: RegionPlace;
  readonly doorbells: RegionPlace;
}

function regionAt(place: RegionPlace): Region {
  if ('fd' in place) return fileRegion(place.fd, place.start, place.size);
  return new MappedRegion({ pointer: place.pointer, bytes: bytesAt(place.pointer, place.size) });
}

export function connectThread(link: KernelLink): ThreadBus {
  const [registers, doorbells] = [regionAt(link.registers), regionAt(link.doorbells)];
  return {
    doorbellBytes: doorbells.size,
    ring: (offset, value) => doorbells.write(offset, 4, value),
    // On PCI, no read overtakes a write.
    flush: () => void registers.read(0, 4),
    view: (pointer, length) => bytesAt(pointer as bigint, length),
    interrupts: signalsOf,
    close() {},
  };
}
