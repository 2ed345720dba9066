// The public API of the RX and TX queues.
import type { Observable } from 'rxjs';
import type { Frame } from '../hw/datapath/frames.js';
import type { SendCallback, SendStatus } from '../hw/datapath/rings.js';
import { invalidOption } from '../util/checks.js';
import { withInterop } from '../streams/interop.js';
import { iterate } from '../streams/iterate.js';
import type { QueueSet } from '../streams/queue-set.js';
import type { Packet, RxBurst } from '../streams/rx/burst.js';
import { send, type SendResult } from '../streams/tx/send.js';
import {
  sendAll,
  type FrameSource,
  type SendAllOptions,
  type SendSummary,
} from '../streams/tx/send-all.js';
import type { QueueState } from '../streams/queue.js';
import type { TxBurst } from '../streams/tx/burst.js';

/**
 * The receiving side of a NIC, or of one RX queue. Subscribe to `packets$`, or loop over the
 * receiver with `for await`. A slow loop applies backpressure to the RX queues.
 */
export interface Receiver extends AsyncIterable<Packet> {
  /** The received packets. While nothing is subscribed, packets are counted and dropped. */
  readonly packets$: Observable<Packet>;
}

/** The sending side of a NIC, or of one TX queue. */
export interface Sender {
  /**
   * Sends a copy of `frame`, and resolves with the outcome once it is known.
   *
   * Rejects with `invalid-frame` if the frame's type, length or offloads are wrong, `unsupported`
   * if the queue format cannot segment UDP, `closed` if the NIC has closed or failed, and `busy` if
   * workers have the queue.
   */
  send(frame: Frame): Promise<SendResult>;
  /**
   * Sends every frame of `source`, and pauses the source while the TX queue is full. Resolves with
   * the count of each outcome once the source has ended or the NIC has closed, and every frame has
   * settled.
   *
   * Rejects with the codes of `send`, or with the error of the source or of a NIC that fails. It
   * rejects with `overflow` if its source is not paused, and more than `limit` frames wait.
   *
   * If the source emits an array of packets, each packet is one frame. If it emits an array of bare
   * byte arrays, they are the pieces of one frame.
   */
  sendAll(source: FrameSource, options?: SendAllOptions): Promise<SendSummary>;
}

/** One RX queue. Its streams survive resets. */
export interface RxQueue extends Receiver {
  /** The queue's number in the NIC, from 0. */
  readonly index: number;
  /** Emits the queue's current state, and then each change. */
  readonly state$: Observable<QueueState>;
  /** Emits at each interrupt, before the queue is serviced. Never emits if the driver polls. */
  readonly interrupt$: Observable<void>;
  /** The received packets in zero-copy bursts of up to 128. */
  readonly bursts$: Observable<RxBurst>;
}

/** One TX queue. Frames leave in the order in which they were given to the queue. */
export interface TxQueue extends Sender {
  /** The queue's number in the NIC, from 0. */
  readonly index: number;
  /** Emits the queue's current state, and then each change. */
  readonly state$: Observable<QueueState>;
  /** Emits at each interrupt, before the queue is serviced. Never emits if the driver polls. */
  readonly interrupt$: Observable<void>;
  /**
   * Emits when the queue may have room for `sendBurst`: soon after you subscribe, and whenever
   * completed frames give credit (ring and buffer space) back.
   */
  readonly credit$: Observable<void>;
  /**
   * Calls `write` with a burst that puts frames straight into the device's buffers, and returns the
   * number of frames written. Their outcomes are counted in `stats().tx`, and in `tally` if given.
   *
   * `write` is not called while the NIC is resetting or closing, the link is down, or earlier
   * frames are waiting. If `write` throws, its frames are cancelled. Throws `closed` if the NIC has
   * closed or failed, and `busy` if a worker has the queue.
   */
  sendBurst(write: (burst: TxBurst) => void, tally?: Record<SendStatus, number>): number;
}

/**
 * Returns a getter for the public objects of the queues in use. A queue that is removed and comes
 * back has the same object. An array that the getter has returned never changes.
 */
export function queuesInUse<T>(
  set: QueueSet,
  make: (set: QueueSet, index: number) => T,
): () => T[] {
  const all: T[] = [];
  let current: T[] = [];
  return () => {
    while (all.length < set.count) all.push(make(set, all.length));
    if (current.length !== set.count) current = all.slice(0, set.count);
    return current;
  };
}

/** Returns a `Sender` that spreads frames over all the TX queues of this thread. */
export function senderOf(set: QueueSet): Sender {
  const target = set.sendTarget();
  return {
    send: (frame) => send(target, frame),
    sendAll: (source, options) => sendAll(target, source, options),
  };
}

export function rxQueueOf(set: QueueSet, index: number): RxQueue {
  const { state$, interrupt$, packets, bursts } = set.rx[index]!;
  const queue: RxQueue = {
    index,
    state$,
    interrupt$,
    packets$: packets.values$,
    bursts$: bursts.values$,
    [Symbol.asyncIterator]: () => iterate(packets.values$),
  };
  return withInterop(queue, () => packets.values$);
}

/** Ignores a `tally` that is no object: `map` and `forEach` would pass their index in its place. */
function callbackFor(tally: Record<SendStatus, number> | undefined): SendCallback | undefined {
  if (typeof tally !== 'object') return undefined;
  const { sent, unconfirmed, cancelled } = Object(tally) as typeof tally;
  if (!Number.isInteger(sent + unconfirmed + cancelled) || Object.isFrozen(tally))
    throw invalidOption(
      'A tally',
      JSON.stringify(tally),
      '{ sent: 0, unconfirmed: 0, cancelled: 0 }',
    );
  return { settle: (status) => (tally[status] += 1) };
}

export function txQueueOf(set: QueueSet, index: number): TxQueue {
  const queue = set.tx[index]!;
  const target = set.sendTarget(queue);
  return {
    index,
    state$: queue.state$,
    interrupt$: queue.interrupt$,
    credit$: queue.credit$,
    send: (frame) => send(target, frame),
    sendAll: (source, options) => sendAll(target, source, options),
    sendBurst(write, tally) {
      target.shutdown.checkNotEnded();
      target.checkLocal();
      return queue.sendBurst(write, callbackFor(tally));
    },
  };
}
