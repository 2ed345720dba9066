// Formats the summary of `gvnic replay` as text.
import { describeByReason, describeRedated } from '../../shared/drops.js';
import { formatCount, describeRate } from '../../shared/output.js';
import type { Skips } from '../../../devtools/replay/counts.js';
import type { ReplaySummary } from './summary.js';

export function describeReplay(summary: ReplaySummary): string {
  const { detail } = summary;
  const { device, format, queues, mtu } = detail;
  const skipReasons: Record<string, string> & Record<keyof Skips, string> = {
    snapped: 'cut by the snap length',
    foreignLink: 'of a foreign link type',
    tooShort: 'too short to send',
    tooLong: `too long for MTU ${mtu}`,
    filtered: 'rejected by --filter',
  };

  const remarks = {
    read:
      detail.segmented > 0
        ? `${formatCount(detail.segmented)} cut to the MTU by TCP segmentation`
        : '',
    skipped: describeByReason(detail.skipped, skipReasons),
    sent: detail.discarded ? `${formatCount(detail.discarded)} never left on the wire` : '',
    unconfirmed:
      summary.unconfirmed > 0
        ? `with the device when it ${summary.resets > 0 ? 'was reset' : 'stopped'}`
        : '',
    cancelled: '',
    received: '',
    dropped: describeByReason(detail.dropped),
    resets: '',
  };
  const names = Object.keys(remarks) as (keyof typeof remarks)[];
  const width = Math.max(...names.map((name) => formatCount(summary[name]).length));
  const allSkipped = summary.read > 0 && summary.read === summary.skipped;
  const lines = [
    allSkipped && `Every packet was skipped, and nothing was sent: ${remarks.skipped}.`,
    `Replayed on ${device} (${format}, ${queues} ${queues === 1 ? 'queue' : 'queues'}, MTU ${mtu}) in ${detail.seconds.toFixed(2)} s`,
    ...names.map((name) =>
      `  ${name.padEnd(12)}${formatCount(summary[name]).padStart(width)}  ${remarks[name]}`.trimEnd(),
    ),
    summary.sent > 0 &&
      `Sent at ${describeRate(summary.sent, detail.bytes, detail.sendingSeconds)}.`,
    ...detail.files.map(
      ({ name, truncated }) =>
        truncated &&
        `${detail.files.length > 1 ? name : 'The capture'} is cut off (truncated). It was replayed up to the cut.`,
    ),
    describeEnd(summary),
    describeOut(summary),
    detail.redated > 0 && describeRedated(detail.redated),
  ];
  return lines.filter(Boolean).join('\n');
}

function describeEnd({ read, detail }: ReplaySummary): string | undefined {
  if (detail.failure !== null) return 'Ended by a failure.';
  if (detail.interrupted) return 'Interrupted before the end of the capture.';
  if (detail.limit !== null) return `Stopped by --${detail.limit}.`;
  if (read > 0) return undefined;
  return `The ${detail.files.length > 1 ? 'captures hold' : 'capture holds'} no packets.`;
}

/** Describes the --out file, unless it holds exactly the packets that were received. */
function describeOut({ received, detail: { out, failure } }: ReplaySummary): string | undefined {
  if (out === null) return undefined;
  if (out.untouched)
    return `${received === 0 ? 'Nothing came back, so ' : ''}--out was left as it was.`;
  if (failure === null && out.written === received) return undefined;
  return `--out holds ${formatCount(out.written)} ${out.written === 1 ? 'packet' : 'packets'}.`;
}
