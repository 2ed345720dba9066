// The public faces of single queues.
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

/** A NIC, or one of its RX queues. Iterating with `for await` holds the queue back while the loop body is slow. */
export interface Receiver extends AsyncIterable<Packet> {
  /** Packets as they arrive. Those that arrive while nothing is subscribed are counted and dropped. */
  readonly packets$: Observable<Packet>;
}

/** A NIC, or one of its TX queues. */
export interface Sender {
  /** Sends a copy of `frame`. Rejects only if the frame is invalid, or the NIC has closed or failed. */
  send(frame: Frame): Promise<SendResult>;
  /**
   * Sends every frame of `source`, holding it back when TX credit runs out. Resolves when the
   * source ends or the NIC closes, and every frame has settled. An array of packets is a window of
   * frames, and an array of bare byte arrays is one frame in pieces.
   */
  sendAll(source: FrameSource, options?: SendAllOptions): Promise<SendSummary>;
}

/** One RX queue. Its streams live through resets. */
export interface RxQueue extends Receiver {
  readonly index: number;
  readonly state$: Observable<QueueState>;
  /** Emits at each of the queue's interrupts, before it is served. Silent when the driver polls. */
  readonly interrupt$: Observable<void>;
  /** Packets without a copy, up to 128 at a time. */
  readonly bursts$: Observable<RxBurst>;
}

/** One TX queue. What is sent through it leaves in order. */
export interface TxQueue extends Sender {
  readonly index: number;
  readonly state$: Observable<QueueState>;
  /** Emits at each of the queue's interrupts, before it is served. Silent when the driver polls. */
  readonly interrupt$: Observable<void>;
  /** Emits when `sendBurst` is worth calling: soon after subscribing, and as credit comes back. */
  readonly credit$: Observable<void>;
  /**
   * Lets `write` put frames straight into the device's buffers, and returns how many it did. They
   * settle into `stats().tx`, and into `tally` if you give one. If `write` throws, all are cancelled. It is not called while the NIC
   * is resetting or closing, the link is down, or earlier frames are waiting.
   */
  sendBurst(write: (burst: TxBurst) => void, tally?: Record<SendStatus, number>): number;
}

/**
 * The public objects of the queues that are in use. A queue that is removed and comes back has the
 * same object. An array that was handed out never changes.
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

/** All the queues that one thread serves, together. */
export function senderOf(set: QueueSet): Sender {
  const target = set.sendTarget();
  return {
    send: (frame) => send(target, frame),
    sendAll: (source, options) => sendAll(target, source, options),
  };
}

/** What a worker has. Its pairs never change. */
export function facesOf(set: QueueSet): Receiver & Sender & { rx: RxQueue[]; tx: TxQueue[] } {
  const { packets$, localPairs } = set;
  const faces = {
    ...senderOf(set),
    packets$,
    rx: localPairs.map((index) => rxQueueOf(set, index)),
    tx: localPairs.map((index) => txQueueOf(set, index)),
    [Symbol.asyncIterator]: () => iterate(packets$),
  };
  return withInterop(faces, () => packets$);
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

/** `sendBurst` may be handed to `map` or `forEach`, whose index is no tally. */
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
