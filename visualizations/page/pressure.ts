// Reads, from the rings and the queues, how far upstream pressure has got.
import type { QueueSnapshot } from '../../src/streams/queue.js';
import type { Moment } from './view-state.js';

/** In the order in which pressure reaches them. Each is true if it is so for any queue. */
export interface Pressure {
  readonly noCredit: boolean;
  readonly txHeld: boolean;
  readonly rxHeld: boolean;
  readonly rxFull: boolean;
  readonly dropping: boolean;
  readonly txStalled: boolean;
}

export function pressureOf(moment: Moment): Pressure {
  const running = moment.state === 'running';
  const queues = running ? (moment.sample?.queues ?? []) : [];
  const held = (side: 'rx' | 'tx'): boolean =>
    queues.some((_, index) => isMostlyHeld(moment, index, side));
  const dropping = running && moment.rate(({ rxDropped }) => rxDropped.noBuffer) > 0;
  return {
    noCredit: moment.linkUp && queues.some(({ tx }) => lacksCredit(tx)),
    txHeld: held('tx'),
    rxHeld: held('rx'),
    rxFull: dropping || queues.some(({ rx }) => rx.rings[0]?.posted === 0),
    dropping,
    txStalled: queues.some(({ tx }) => tx.state === 'stalled'),
  };
}

/** A held queue is released for an instant now and then, and still counts as held. */
export function isMostlyHeld({ sample, rate }: Moment, index: number, side: 'rx' | 'tx'): boolean {
  const heldMs = rate(({ queues }) => queues[index]?.[side].heldMs);
  return isHeld(sample!.queues[index]![side]) || heldMs > 500;
}

export function isHeld({ state }: QueueSnapshot): boolean {
  return state === 'backpressured' || state === 'stalled';
}

/** From 0 to 1: the scarcer of ring entries and of tags or FIFO space. */
export function creditLeft({ credit, rings: [ring] }: QueueSnapshot): number {
  if (ring === undefined || credit === undefined) return 0;
  return Math.min(credit.free / credit.size, 1 - (ring.posted + ring.ready) / ring.size);
}

function lacksCredit(queue: QueueSnapshot): boolean {
  return queue.rings.length > 0 && (queue.backlog > 0 || creditLeft(queue) === 0);
}
