import type { Subject } from 'rxjs';
import { Slab } from '../util/slab.js';
import type { WireFrame } from './wire.js';

const slab = new Slab();

/** Emits a copy of a frame in a microtask, so no subscriber can reset the device in mid-loop. */
export function show(subject: Subject<Uint8Array>, { memory, offset, length }: WireFrame): void {
  const bytes = slab.copyRange(memory, offset, length);
  queueMicrotask(() => subject.next(bytes));
}
