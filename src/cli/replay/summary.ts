import type { Format } from '../../index.js';
import { byReason } from '../drops.js';
import { count } from '../output.js';
import type { Skips } from './playback.js';

/** What `--json` prints. */
export interface ReplaySummary {
  readonly read: number;
  readonly skipped: number;
  readonly sent: number;
  readonly unconfirmed: number;
  readonly cancelled: number;
  readonly received: number;
  readonly dropped: number;
  readonly resets: number;
  readonly detail: {
    readonly device: string;
    /** The model's `--wire`. */
    readonly wire: string | null;
    readonly format: Format;
    readonly queues: number;
    readonly mtu: number;
    readonly skipped: Skips;
    /** TCP packets over the MTU, each of which is one send and several frames on the wire. */
    readonly segmented: number;
    readonly dropped: Readonly<Record<string, number>>;
    readonly truncated: boolean;
    readonly interrupted: boolean;
    /** Frames that left on the wire. Only the model can tell. */
    readonly transmitted: number | null;
    readonly violations: readonly { readonly name: string; readonly detail: string }[];
    /** Before the first frame, after the last, and once the NIC has closed. */
    readonly dmaBytes: { readonly before: number; readonly after: number; readonly closed: number };
    readonly seconds: number;
  };
}

export function describeSummary(summary: ReplaySummary): string {
  const { detail } = summary;
  const { device, format, queues, mtu } = detail;
  const skipReasons: Record<string, string> & Record<keyof Skips, string> = {
    snapped: 'cut by the snap length',
    foreignLink: 'of a foreign link type',
    tooShort: 'too short to send',
    tooLong: `too long for MTU ${mtu}`,
  };

  const remarks = {
    read:
      detail.segmented > 0 ? `${count(detail.segmented)} cut to the MTU by TCP segmentation` : '',
    skipped: byReason(detail.skipped, skipReasons),
    sent: '',
    unconfirmed: summary.unconfirmed > 0 ? 'with the device when it was reset' : '',
    cancelled: '',
    received: '',
    dropped: byReason(detail.dropped),
    resets: '',
  };
  const names = Object.keys(remarks) as (keyof typeof remarks)[];
  const width = Math.max(...names.map((name) => count(summary[name]).length));
  const lines = [
    `Replayed on ${device} (${format}, ${queues} ${queues === 1 ? 'queue' : 'queues'}, MTU ${mtu}) in ${detail.seconds.toFixed(2)} s`,
    ...names.map((name) =>
      `  ${name.padEnd(12)}${count(summary[name]).padStart(width)}  ${remarks[name]}`.trimEnd(),
    ),
  ];
  if (detail.truncated) {
    lines.push('The capture is cut off (truncated). It was replayed up to the cut.');
  }
  if (detail.interrupted) lines.push('Interrupted before the end of the capture.');
  else if (summary.read === 0) lines.push('The capture holds no packets.');
  else if (summary.read === summary.skipped) lines.push('Every packet was skipped.');
  return lines.join('\n');
}
