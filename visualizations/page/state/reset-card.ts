// The text of the card for the latest reset: its cause, and what became of the packets meanwhile.
import { describeDuration, describeWhy } from '../../../src/devtools/trace/event-text.js';
import { formatRounded, formatTime, UNKNOWN } from '../format.js';
import type { ResetProgress } from './reset-tracker.js';
import type { ViewState } from './view-state.js';

export type ResetCard =
  | { readonly absence: string }
  | {
      readonly cause: string;
      readonly why: string;
      readonly when: string;
      readonly counts: readonly ResetCount[];
    };

interface ResetCount {
  readonly key: keyof typeof descriptions;
  readonly label: string;
  readonly value: string;
  readonly description: string;
}

const descriptions = {
  sent: 'Completed in time.',
  unconfirmed: 'May have left. Not sent again.',
  waiting: 'Go out afterwards, in order.',
  kept: 'Had arrived. Still delivered.',
  dropped: 'By the device, meanwhile.',
};

export function resetCardOf({ reset, origin, hasGaps }: ViewState): ResetCard {
  if (reset === undefined)
    return {
      absence: hasGaps ? 'None in these records. Older records are gone.' : 'None up to here.',
    };
  const { began, ended, replaced } = reset;
  const outcome = ended
    ? `${ended.state} after ${describeDuration(ended.at - began.at)}`
    : replaced
      ? 'with no end on record'
      : 'under way';
  return {
    cause: began.cause ?? 'unknown',
    why: describeWhy(began),
    when: `At ${formatTime(began.at - origin)}, ${outcome}.${replaced ? ' That NIC has been replaced.' : ''}`,
    counts: (Object.keys(descriptions) as ResetCount['key'][]).map((key) => countOf(reset, key)),
  };
}

function countOf(reset: ResetProgress, key: ResetCount['key']): ResetCount {
  const { [key]: count, ended, replaced } = reset;
  const hasStopped = ended !== undefined && ended.state !== 'running';
  const label = hasStopped && key === 'waiting' ? 'cancelled' : key;
  if (count === undefined)
    return {
      key,
      label,
      value: UNKNOWN,
      description: ended || replaced ? 'Not recorded.' : 'Not known yet.',
    };
  const afterStop = { waiting: 'The device never had them.', kept: 'Had arrived.' };
  const description = { ...descriptions, ...(hasStopped && afterStop) }[key];
  return { key, label, value: formatRounded(count), description };
}
