import { byReason } from '../drops.js';
import { count } from '../output.js';

/** What `--json` prints. */
export interface ForwardSummary {
  readonly received: number;
  readonly skipped: number;
  readonly sent: number;
  readonly unconfirmed: number;
  readonly cancelled: number;
  readonly dropped: number;
  readonly resets: number;
  readonly detail: {
    readonly from: string;
    readonly to: string;
    readonly bothWays: boolean;
    readonly dropped: Readonly<Record<string, number>>;
    readonly seconds: number;
    readonly workers?: number;
  };
}

export function describeSummary({ detail, ...counts }: ForwardSummary): string {
  const remarks: Record<string, string> = {
    skipped: 'too long or too short to send',
    unconfirmed: 'with the device when it was reset or closed',
    dropped: byReason(detail.dropped),
  };
  const width = Math.max(...Object.values(counts).map((value) => count(value).length));
  return [
    `Forwarded ${detail.from} ${detail.bothWays ? '<>' : '>'} ${detail.to} for ${detail.seconds.toFixed(2)} s`,
    ...Object.entries(counts).map(([name, value]) => {
      const remark = value > 0 ? (remarks[name] ?? '') : '';
      return `  ${name.padEnd(12)}${count(value).padStart(width)}  ${remark}`.trimEnd();
    }),
  ].join('\n');
}
