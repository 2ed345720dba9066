// Connects a driver's worker thread to the worker model, through its own mailbox and port.
import type { MessagePort } from 'node:worker_threads';
import { Subject } from 'rxjs';
import type { ThreadBus } from '../../hw/bus.js';
import { DOORBELL_BYTES, pci } from '../../protocol/pci.js';
import { limits } from '../options.js';
import { Mailbox, request } from './mailbox.js';

export interface ModelLink {
  readonly mailbox: SharedArrayBuffer;
  /** The port that wakes the device's thread, and on which interrupt vector numbers arrive. */
  readonly port: MessagePort;
}

export function connectThread({ mailbox: buffer, port }: ModelLink): ThreadBus {
  const mailbox = new Mailbox(buffer);
  const vectors: Subject<void>[] = [];
  port.on('message', (vector: number) => vectors[vector]?.next());
  return {
    doorbellBytes: limits.barSize,
    ring(offset, value) {
      if (mailbox.post(request.write, pci.doorbellBar, offset, DOORBELL_BYTES, value))
        port.postMessage(0);
    },
    flush: () => void mailbox.answer(),
    view: (bytes) => bytes as Uint8Array,
    interrupts: (vector) => (vectors[vector] ??= new Subject<void>()),
    close: () => port.close(),
  };
}
