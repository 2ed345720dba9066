import type { Observable } from 'rxjs';
import type { NicInfo } from '../nic/info.js';
import type { Receiver, RxQueue, Sender, TxQueue } from '../nic/queues.js';

/** A worker's part of the NIC. It receives from all its queues, and sends each flow on one of them. */
export interface WorkerQueues<Data = unknown> extends Receiver, Sender {
  /** As events and errors name it. */
  readonly name: string;
  /** Its place among the workers, from 0. */
  readonly index: number;
  /** A copy of the `data` option. */
  readonly data: Data;
  /** The NIC's, when the worker was started. */
  readonly info: NicInfo;
  /** `rx[i]` and `tx[i]` are a pair. Each has its number in the NIC as `index`. */
  readonly rx: readonly RxQueue[];
  readonly tx: readonly TxQueue[];
}

/** A module's default export. The values of a stream that it returns go to the main thread. */
export type WorkerModule<Data = unknown, Value = unknown> = (
  queues: WorkerQueues<Data>,
) => Observable<Value> | AsyncIterable<Value> | void | Promise<unknown>;

/** Returns its argument, whose parameter is thereby typed. */
export function defineWorker<Data = unknown, Value = unknown>(
  module: WorkerModule<Data, Value>,
): WorkerModule<Data, Value> {
  return module;
}
