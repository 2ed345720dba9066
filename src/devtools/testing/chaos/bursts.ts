// Chaos's use of bursts. The ledger checks the bytes that arrive and leave.
import { Subscription } from 'rxjs';
import { burstsOf } from '../../../nic/bursts.js';
import type { TxQueue } from '../../../nic/queues.js';
import type { RxBurst } from '../../../streams/rx/burst.js';
import type { TxBurst } from '../../../streams/tx/burst.js';
import { BrokenPromiseError } from '../errors.js';
import type { Stage } from '../stage.js';
import { fingerprint } from '../watch/hashes.js';

type Fail = (error: unknown) => void;

/** The first byte of a frame from `frames`, and what forwarding makes of it, so that it goes round once. */
const [FRESH, FORWARDED] = [0x02, 0x06];

/** Sends as many as there is credit for, by `add` and `push` in turn. */
export async function sendBurst(queue: TxQueue, frames: Uint8Array[]): Promise<void> {
  const write = (burst: TxBurst, frame: Uint8Array, place: number): boolean => {
    if (place % 2 === 1) return burst.push(frame);
    const offset = burst.add(frame.length);
    if (offset >= 0) burst.bytes.set(frame, offset);
    return offset >= 0;
  };
  queue.sendBurst((burst) => frames.every((frame, place) => write(burst, frame, place)));
}

/** Keeps every burst for a while, through any reset, and checks that its bytes stay as they were. */
export function retainAll({ nic, sleep }: Stage, ms: number, fail: Fail): Subscription {
  const keep = async (burst: RxBurst): Promise<void> => {
    const [release, before] = [burst.retain(), contentsOf(burst)];
    await sleep(ms);
    const isKept = ['failed', 'closed'].includes(nic.state) || contentsOf(burst) === before;
    release();
    if (!isKept) throw new BrokenPromiseError(['the bytes of a retained burst changed']);
  };
  return burstsOf(nic).subscribe({ next: (burst) => void keep(burst).catch(fail), error: fail });
}

/** Edits and forwards each fresh frame, and retains what there is no credit for. */
export function forwardMarked({ nic }: Stage, queue: TxQueue, fail: Fail): Subscription {
  const backlog: { received: RxBurst; release: () => void; next: number }[] = [];
  const write = (burst: TxBurst): void => {
    for (let head = backlog[0]; head; head = backlog[0]) {
      const { received } = head;
      for (; head.next < received.count; head.next++) {
        const [bytes, at] = [received.bytes(head.next), received.offset(head.next)];
        if (bytes[at] !== FRESH) continue;
        bytes[at] = FORWARDED;
        if (!burst.forward(received, head.next)) return void (bytes[at] = FRESH);
      }
      backlog.shift()!.release();
    }
  };
  const send = (): void => {
    try {
      queue.sendBurst(write);
    } catch (error) {
      fail(error);
    }
  };
  const next = (received: RxBurst): void => {
    backlog.push({ received, release: received.retain(), next: 0 });
    send();
  };
  const subscription = new Subscription(() =>
    backlog.splice(0).forEach(({ release }) => release()),
  );
  subscription.add(burstsOf(nic).subscribe({ next, error: fail }));
  subscription.add(queue.credit$.subscribe({ next: send, error: fail }));
  return subscription;
}

/** But for each frame's first byte, which a forwarder edits. */
function contentsOf(burst: RxBurst): string {
  return Array.from({ length: burst.count }, (_, index) => {
    const at = burst.offset(index);
    return fingerprint(burst.bytes(index), at + 1, at + burst.length(index));
  }).join();
}
