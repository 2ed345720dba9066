import type { Observable } from 'rxjs';
import type { RxQueue } from '../../../nic/queues.js';
import type { Packet, RxBurst } from '../../../streams/rx/burst.js';
import type { Watcher } from './calls.js';
import { watchStream } from './subscriptions.js';

export function watchPackets(
  watcher: Watcher,
  name: string,
  packets$: Observable<Packet>,
  queue?: number,
): Observable<Packet> {
  return watchStream(watcher, name, packets$, {
    receives: { kind: 'packets', queue },
    see: (packet) => watcher.receipts.seePacket(packet, watcher.by),
  });
}

export function watchBursts(watcher: Watcher, name: string, queue: RxQueue): Observable<RxBurst> {
  return watchStream(watcher, name, queue.bursts$, {
    receives: { kind: 'bursts', queue: queue.index },
    see: (burst) => watcher.receipts.seeBurst(burst, watcher.by),
  });
}
