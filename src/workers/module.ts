import type { Observable } from 'rxjs';
import type { NicInfo } from '../nic/info.js';
import type { Receiver, RxQueue, Sender, TxQueue } from '../nic/queues.js';

/** A worker's part of one NIC. It receives from all its queues, and sends each flow on one of them. */
export interface WorkerNic extends Receiver, Sender {
  readonly info: NicInfo;
  /** Whether the link is up now. */
  readonly link: boolean;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  /** `rx[i]` and `tx[i]` are a pair. Each has its number in the NIC as `index`. */
  readonly rx: readonly RxQueue[];
  readonly tx: readonly TxQueue[];
}

/** The argument of a worker's module. It is the worker's part of its first NIC, and more. */
export interface WorkerQueues<Data = unknown, Message = unknown> extends WorkerNic {
  /** The worker's name in events and errors. */
  readonly name: string;
  /** The worker's place among the workers, from 0. */
  readonly index: number;
  /** A copy of the `data` option. */
  readonly data: Data;
  /** The worker's part of each NIC, in the order in which `startWorkers` was given them. */
  readonly nics: readonly WorkerNic[];
  /** Emits what `workers.send` sends. Messages wait for a subscriber. It completes with the queues. */
  readonly messages$: Observable<Message>;
}

/** A module's default export. The values of a stream that it returns go to the main thread. */
export type WorkerModule<Data = unknown, Value = unknown, Message = unknown> = (
  queues: WorkerQueues<Data, Message>,
) => Observable<Value> | AsyncIterable<Value> | void | Promise<unknown>;

/** Returns its argument, whose parameter is thereby typed. */
export function defineWorker<Data = unknown, Value = unknown, Message = unknown>(
  module: WorkerModule<Data, Value, Message>,
): WorkerModule<Data, Value, Message> {
  return module;
}
