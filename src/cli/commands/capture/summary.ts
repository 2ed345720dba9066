import type { CaptureWriter } from '../../../entries/capture.js';
import { totalCount } from '../../../util/counters.js';
import { describeByReason, describeRedated } from '../../shared/drops.js';
import { formatCount, describeRate, ratesOf } from '../../shared/output.js';

/** Counters that a source updates as it goes, so that they are right even if it fails. */
export class CaptureCounters {
  /** The number of packets given to the destination. `bytes` is their total length. */
  taken = 0;
  bytes = 0;
  filtered = 0;
  dropped: Record<string, number> = {};
  detail: Record<string, unknown> = {};
  seconds = 0;
}

/** The summary that `gvnic capture --json` prints. */
export interface CaptureSummary {
  readonly captured: number;
  readonly dropped: number;
  readonly filtered: number;
  readonly detail: Readonly<Record<string, unknown>> & {
    readonly dropped: Readonly<Record<string, number>>;
    readonly seconds: number;
    readonly bytes: number;
    readonly files: readonly string[];
    readonly expired: number;
    readonly redated: number;
  };
}

const DROP_DESCRIPTIONS = {
  unwritten: 'not written',
  foreignLink: 'of a link type that has no Ethernet form',
  snapped: 'cut inside their link header',
  tooShort: 'too short',
  cutOff: 'cut off by the end of the input',
};

export function captureSummaryOf(
  counters: CaptureCounters,
  { written, expired, paths, redated = 0 }: CaptureWriter,
): CaptureSummary {
  const { taken, bytes, filtered, seconds } = counters;
  const captured = written + expired;
  const dropped = { ...counters.dropped, unwritten: taken - captured };
  return {
    captured,
    dropped: totalCount(dropped),
    filtered,
    detail: {
      ...counters.detail,
      dropped,
      seconds,
      bytes,
      ...ratesOf(taken, bytes, seconds),
      files: paths,
      expired,
      redated,
    },
  };
}

/** `file` is the regular file that was to be written, if any. */
export function describeCapture(summary: CaptureSummary, file: string | undefined): string {
  const { captured, dropped, filtered, detail } = summary;
  const { seconds, bytes, files, expired, redated } = detail;
  const losses =
    dropped > 0
      ? `${formatCount(dropped)} dropped: ${describeByReason(detail.dropped, DROP_DESCRIPTIONS)}`
      : 'none dropped';
  const taken = captured + detail.dropped['unwritten']!;
  const allWritesFailed = captured === 0 && taken > 0;
  const lines = [
    taken === 0 && filtered > 0 && `The filter passed none of ${formatCount(filtered)} packets.`,
    taken + filtered === 0 && 'file' in detail && dropped > 0 && 'Every packet was skipped.',
    `Captured ${formatCount(captured)} ${captured === 1 ? 'packet' : 'packets'} in ${seconds.toFixed(2)} s, ${losses}.`,
    captured > 0 && `That is ${describeRate(taken, bytes, seconds)}.`,
    captured > 0 && filtered > 0 && `The filter left out ${formatCount(filtered)} more.`,
    file !== undefined && !(allWritesFailed && files.length > 0) && describeFiles(files, file),
    expired > 0 && `Older files, with ${formatCount(expired)} of the packets, were removed.`,
    redated > 0 && describeRedated(redated),
  ];
  return lines.filter(Boolean).join('\n');
}

function describeFiles(files: readonly string[], named: string): string {
  if (files.length === 0) return `Nothing was written, so ${named} is as it was.`;
  if (files.length === 1) return `Wrote ${files[0]}.`;
  return `Wrote ${formatCount(files.length)} files, from ${files[0]} to ${files.at(-1)}.`;
}
