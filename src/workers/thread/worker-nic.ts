// The public API of a worker's part of one NIC.
import { rxQueueOf, senderOf, txQueueOf } from '../../nic/queues.js';
import { WORKER_LINK, type WorkerLink } from '../../nic/worker-link.js';
import { withInterop } from '../../streams/interop.js';
import { iterate } from '../../streams/iterate.js';
import type { WorkerNic } from '../module.js';
import type { WorkerPairs } from './pairs.js';

export function workerNicOf(pairs: WorkerPairs): WorkerNic {
  const { queues } = pairs;
  const { packets$, localPairs, link } = queues;
  const nic: WorkerNic = {
    ...senderOf(queues),
    get info() {
      return pairs.status.info;
    },
    get link() {
      return link.up;
    },
    link$: link.up$,
    packets$,
    rx: localPairs.map((index) => rxQueueOf(queues, index)),
    tx: localPairs.map((index) => txQueueOf(queues, index)),
    [Symbol.asyncIterator]: () => iterate(packets$),
  };
  const toMain: WorkerLink = { connectHost: (...args) => pairs.connectHost(...args) };
  return withInterop(Object.assign(nic, { [WORKER_LINK]: toMain }), () => packets$);
}
