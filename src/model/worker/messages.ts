import type { MessagePort } from 'node:worker_threads';
import type { ErrorCode } from '../../util/errors.js';
import type { Fault } from '../faults.js';
import type { Spec } from '../options.js';
import type { WireModule, WireName, WireText } from '../wire.js';

export interface WorkerSetup {
  readonly spec: Spec;
  readonly wire: WireName | WireText | (WireModule & { readonly module: string });
  readonly mailbox: SharedArrayBuffer;
  readonly calls: MessagePort;
}

/**
 * A request too large for the mailbox. It travels by message port, and a mailbox entry keeps its
 * place in the order. Each call has one reply.
 */
export type WorkerCall =
  | { readonly name: 'map'; readonly address: number; readonly bytes: Uint8Array }
  | { readonly name: 'free'; readonly address: number; readonly size: number }
  | { readonly name: 'inject'; readonly frame: Uint8Array }
  | { readonly name: 'fault'; readonly fault: Fault }
  /** Adds a driver worker thread, which is served until the other end of its port closes. */
  | {
      readonly name: 'admit';
      readonly id: number;
      readonly mailbox: SharedArrayBuffer;
      readonly port: MessagePort;
    }
  | { readonly name: 'route'; readonly id: number; readonly vector: number }
  | { readonly name: 'watchWire' | 'holdWire'; readonly on: boolean }
  | { readonly name: 'stats' | 'violations' | 'warnings' | 'close' };

export interface WireFailure {
  readonly code: ErrorCode;
  readonly message: string;
}

/** A message from the device's thread: an interrupt vector, sent frames, or a change of state. */
export type Notice = number | Uint8Array[] | WireFailure | 'wire-ended' | 'ready' | 'closed';
