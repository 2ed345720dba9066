import type { MessagePort } from 'node:worker_threads';
import type { GvnicError } from '../../util/errors.js';
import type { Fault } from '../faults.js';
import type { DeviceSpec } from '../options.js';
import type { WireModule, WireName, WireText } from '../wire.js';

export interface WorkerSetup {
  readonly spec: DeviceSpec;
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
      readonly name: 'addThread';
      readonly id: number;
      readonly mailbox: SharedArrayBuffer;
      readonly port: MessagePort;
    }
  | { readonly name: 'route'; readonly id: number; readonly vector: number }
  | { readonly name: 'watchWire' | 'holdWire'; readonly on: boolean }
  | { readonly name: 'stats' | 'violations' | 'warnings' | 'close' };

type WireFailure = Pick<GvnicError, 'code' | 'message'>;

/** A message from the device's thread: an interrupt vector, sent frames, or a change of state. */
export type DeviceNotice = number | Uint8Array[] | WireFailure | 'wire-ended' | 'ready' | 'closed';
