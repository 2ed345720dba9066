import type { MessagePort } from 'node:worker_threads';
import type { GvnicError } from '../../util/errors.js';
import type { DeviceSpec } from '../options.js';
import type { WireModule, WireName, WireText } from '../wire.js';

export interface WorkerSetup {
  readonly spec: DeviceSpec;
  readonly wire: WireName | WireText | (WireModule & { readonly module: string });
  readonly mailbox: SharedArrayBuffer;
  readonly calls: MessagePort;
}

type WireFailure = Pick<GvnicError, 'code' | 'message'>;

/** A message from the device's thread: an interrupt vector, sent frames, or a change of state. */
export type DeviceNotice = number | Uint8Array[] | WireFailure | 'wire-ended' | 'ready' | 'closed';
