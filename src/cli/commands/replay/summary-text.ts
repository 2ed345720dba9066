// The summary in words.
import { byReason } from '../../shared/drops.js';
import { count, describeRate } from '../../shared/output.js';
import type { Skips } from '../../../devtools/replay/counts.js';
import type { ReplaySummary } from './summary.js';

export function describeSummary(summary: ReplaySummary): string {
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
      detail.segmented > 0 ? `${count(detail.segmented)} cut to the MTU by TCP segmentation` : '',
    skipped: byReason(detail.skipped, skipReasons),
    sent: detail.discarded ? `${count(detail.discarded)} never left on the wire` : '',
    unconfirmed:
      summary.unconfirmed > 0
        ? `with the device when it ${summary.resets > 0 ? 'was reset' : 'stopped'}`
        : '',
    cancelled: '',
    received: '',
    dropped: byReason(detail.dropped),
    resets: '',
  };
  const names = Object.keys(remarks) as (keyof typeof remarks)[];
  const width = Math.max(...names.map((name) => count(summary[name]).length));
  const allSkipped = summary.read > 0 && summary.read === summary.skipped;
  const lines = [
    allSkipped && `Every packet was skipped, and nothing was sent: ${remarks.skipped}.`,
    `Replayed on ${device} (${format}, ${queues} ${queues === 1 ? 'queue' : 'queues'}, MTU ${mtu}) in ${detail.seconds.toFixed(2)} s`,
    ...names.map((name) =>
      `  ${name.padEnd(12)}${count(summary[name]).padStart(width)}  ${remarks[name]}`.trimEnd(),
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

/** Says nothing when it holds just what was received. */
function describeOut({ received, detail: { out, failure } }: ReplaySummary): string | undefined {
  if (out === null) return undefined;
  if (out.untouched)
    return `${received === 0 ? 'Nothing came back, so ' : ''}--out was left as it was.`;
  if (failure === null && out.written === received) return undefined;
  return `--out holds ${count(out.written)} ${out.written === 1 ? 'packet' : 'packets'}.`;
}
