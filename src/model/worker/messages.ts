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

/** Too large for the mailbox, which only keeps their place in the order. Each has one reply. */
export type WorkerCall =
  | { readonly name: 'map'; readonly address: number; readonly bytes: Uint8Array }
  | { readonly name: 'free'; readonly address: number; readonly size: number }
  | { readonly name: 'inject'; readonly frame: Uint8Array }
  | { readonly name: 'fault'; readonly fault: Fault }
  /** Another thread of the driver, until the other end of its port closes. */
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

/** From the device's thread: a vector, frames that left, or news of the wire or the thread itself. */
export type Notice = number | Uint8Array[] | WireFailure | 'wire-ended' | 'ready' | 'closed';
