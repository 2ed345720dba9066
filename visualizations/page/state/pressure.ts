// Works out from the ring and queue samples how far upstream backpressure has spread.
import type { QueueSnapshot } from '../../../src/streams/queue.js';
import { isHeld, type ViewState } from './view-state.js';

/** The symptoms of backpressure, from TX back to the wire. Each is true if any queue shows it. */
export interface PressureSymptoms {
  readonly noCredit: boolean;
  readonly txHeld: boolean;
  readonly rxHeld: boolean;
  readonly rxFull: boolean;
  readonly dropping: boolean;
  readonly txStalled: boolean;
  /** Whether the symptoms come from what waited during a reset, and so are not backpressure. */
  readonly isCatchingUp: boolean;
}

export function pressureOf(view: ViewState): PressureSymptoms {
  const running = view.state === 'running';
  const queues = running ? (view.sample?.queues ?? []) : [];
  const held = (side: 'rx' | 'tx'): boolean =>
    queues.some((_, index) => isMostlyHeld(view, index, side));
  const dropping = running && view.rate(({ rxDropped }) => rxDropped.noBuffer) > 0;
  const txStalled = queues.some(({ tx }) => tx.state === 'stalled');
  return {
    noCredit: view.linkUp !== false && queues.some(({ tx }) => lacksCredit(tx)),
    txHeld: held('tx'),
    rxHeld: held('rx'),
    rxFull: dropping || queues.some(({ rx }) => rx.rings[0]?.posted === 0),
    dropping,
    txStalled,
    isCatchingUp: view.isRecovering && view.linkUp !== false && !txStalled,
  };
}

/**
 * Whether a queue is backpressured now, or was for over half of the rate window. The second test
 * hides the brief moments in which a backpressured queue is released.
 */
export function isMostlyHeld(
  { sample, rate }: ViewState,
  index: number,
  side: 'rx' | 'tx',
): boolean {
  const heldMs = rate(({ queues }) => queues[index]?.[side].heldMs);
  return isHeld(sample!.queues[index]![side]) || heldMs > 500;
}

/** Returns the free fraction of whichever is scarcer: TX ring entries, or tags or FIFO space. */
export function creditLeft({ credit, rings: [ring] }: QueueSnapshot): number {
  if (ring === undefined || credit === undefined) return 0;
  return Math.min(credit.free / credit.size, 1 - (ring.posted + ring.ready) / ring.size);
}

function lacksCredit(queue: QueueSnapshot): boolean {
  return queue.rings.length > 0 && (queue.backlog > 0 || creditLeft(queue) === 0);
}
