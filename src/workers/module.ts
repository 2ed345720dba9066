import type { Observable } from 'rxjs';
import type { NicInfo } from '../nic/info.js';
import type { Receiver, RxQueue, Sender, TxQueue } from '../nic/queues.js';

/**
 * A worker's share of one NIC. It receives from all the worker's queues, and sends each flow on one
 * of them.
 */
export interface WorkerNic extends Receiver, Sender {
  /** The NIC's identity, limits and settings, as in `nic.info`. */
  readonly info: NicInfo;
  /** Whether the link is up now. */
  readonly link: boolean;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  /** The worker's RX queues. A queue's `index` is its number in the NIC, not its place here. */
  readonly rx: readonly RxQueue[];
  /** The worker's TX queues. `rx[i]` and `tx[i]` are a pair. */
  readonly tx: readonly TxQueue[];
}

/**
 * The argument that a worker's module is called with. It receives and sends on the worker's queues
 * of the first NIC, and also has the worker's name, data and messages.
 */
export interface WorkerQueues<Data = unknown, Message = unknown> extends WorkerNic {
  /** The worker's name in events and errors. */
  readonly name: string;
  /** The worker's number, from 0. */
  readonly index: number;
  /** A copy of the `data` option. */
  readonly data: Data;
  /** The worker's share of each NIC, in the order in which `startWorkers` was given them. */
  readonly nics: readonly WorkerNic[];
  /**
   * Emits the messages that the main thread sends with `workers.send`. Messages wait until there is
   * a subscriber. The stream completes when the worker's queues end.
   */
  readonly messages$: Observable<Message>;
}

/**
 * The function that a worker's module exports as its default. It is called once in each worker
 * thread. If it returns an Observable or an async iterable, the values go to `workers.values$` on
 * the main thread. An async function may return such a stream too.
 */
export type WorkerModule<Data = unknown, Value = unknown, Message = unknown> = (
  queues: WorkerQueues<Data, Message>,
) => Observable<Value> | AsyncIterable<Value> | void | Promise<unknown>;

/**
 * Gives TypeScript and editors the type of a worker's function, so that its `queues` parameter
 * needs no annotation. It returns the function unchanged. Use it for the default export of the
 * module that you pass to `startWorkers`.
 */
export function defineWorker<Data = unknown, Value = unknown, Message = unknown>(
  module: WorkerModule<Data, Value, Message>,
): WorkerModule<Data, Value, Message> {
  return module;
}
