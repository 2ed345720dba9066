// The chaos actions that use the burst API. The scenario checks the bytes that arrive and leave.
import { Subscription } from 'rxjs';
import { burstsOf } from '../../../nic/bursts.js';
import type { TxQueue } from '../../../nic/queues.js';
import type { RxBurst } from '../../../streams/rx/burst.js';
import type { TxBurst } from '../../../streams/tx/burst.js';
import { BrokenPromiseError } from '../errors.js';
import type { Stage } from '../stage.js';
import { contentHash } from '../watch/hashes.js';

type ErrorHandler = (error: unknown) => void;

/** A test frame's first byte before and after forwarding. The mark stops a second forward. */
const [UNMARKED, FORWARDED] = [0x02, 0x06];

/** Sends as many frames as the TX ring has credit for, alternating between `add` and `push`. */
export async function sendBurst(queue: TxQueue, frames: Uint8Array[]): Promise<void> {
  const write = (burst: TxBurst, frame: Uint8Array, position: number): boolean => {
    if (position % 2 === 1) return burst.push(frame);
    const offset = burst.add(frame.length);
    if (offset >= 0) burst.bytes.set(frame, offset);
    return offset >= 0;
  };
  queue.sendBurst((burst) => frames.every((frame, position) => write(burst, frame, position)));
}

/** Retains every burst for `ms`, even through a reset, and checks that its bytes do not change. */
export function retainAll({ nic, sleep }: Stage, ms: number, fail: ErrorHandler): Subscription {
  const keep = async (burst: RxBurst): Promise<void> => {
    const [release, before] = [burst.retain(), hashBurst(burst)];
    await sleep(ms);
    const isKept = ['failed', 'closed'].includes(nic.state) || hashBurst(burst) === before;
    release();
    if (!isKept) throw new BrokenPromiseError(['the bytes of a retained burst changed']);
  };
  return burstsOf(nic).subscribe({ next: (burst) => void keep(burst).catch(fail), error: fail });
}

/** Marks and forwards each unmarked frame, and retains bursts while the TX ring has no credit. */
export function forwardMarked({ nic }: Stage, queue: TxQueue, fail: ErrorHandler): Subscription {
  const backlog: { received: RxBurst; release: () => void; next: number }[] = [];
  const write = (burst: TxBurst): void => {
    for (let head = backlog[0]; head; head = backlog[0]) {
      const { received } = head;
      for (; head.next < received.count; head.next++) {
        const [bytes, at] = [received.bytes(head.next), received.offset(head.next)];
        if (bytes[at] !== UNMARKED) continue;
        bytes[at] = FORWARDED;
        if (!burst.forward(received, head.next)) return void (bytes[at] = UNMARKED);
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

/** Hashes a burst's frames, without the first byte of each, which `forwardMarked` may edit. */
function hashBurst(burst: RxBurst): string {
  return Array.from({ length: burst.count }, (_, index) => {
    const at = burst.offset(index);
    return contentHash(burst.bytes(index), at + 1, at + burst.length(index));
  }).join();
}
