import type { Subject } from 'rxjs';
import { Slab } from '../util/slab.js';
import type { WireFrame } from './wire.js';

const slab = new Slab();

/** Emits a copy of a frame. Not from inside a queue's loop, where a subscriber could reset the device under it. */
export function show(subject: Subject<Uint8Array>, { memory, offset, length }: WireFrame): void {
  const bytes = slab.copyRange(memory, offset, length);
  queueMicrotask(() => subject.next(bytes));
}
