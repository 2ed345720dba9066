// The status of each queue on its tile: its packet rate, or its problem.
import type { PairSnapshot } from '../../../src/streams/queue.js';
import { formatCompact } from '../format.js';
import { isMostlyHeld, type PressureSymptoms } from './pressure.js';
import type { ViewState } from './view-state.js';

export interface QueueStatus {
  readonly text: string;
  readonly tone?: 'pressed' | 'bad';
}

export interface QueueTile {
  readonly pair: PairSnapshot;
  readonly rx: QueueStatus;
  readonly tx: QueueStatus;
}

export function queueTilesOf(view: ViewState, { isCatchingUp }: PressureSymptoms): QueueTile[] {
  return (view.sample?.queues ?? []).map((pair, index) => {
    const statusOf = (side: 'rx' | 'tx'): QueueStatus => {
      const { state, packets } = pair[side];
      if (state === 'stopped') return { text: state };
      if (state === 'stalled') return { text: state, tone: 'bad' };
      if (isMostlyHeld(view, index, side))
        return isCatchingUp ? { text: 'backlog' } : { text: 'held', tone: 'pressed' };
      const hasJustStarted = view.transition !== undefined && !view.hasRates;
      if (packets === undefined || hasJustStarted) return { text: state };
      return {
        text: `${formatCompact(view.rate(({ queues }) => queues[index]?.[side].packets))}/s`,
      };
    };
    return { pair, rx: statusOf('rx'), tx: statusOf('tx') };
  });
}
