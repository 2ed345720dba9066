import { sumCounters } from '../../../util/counters.js';
import type { OpenedNic } from '../../shared/device.js';
import { byReason, dropsOf } from '../../shared/drops.js';
import { totalCount } from '../../../devtools/replay/counts.js';
import { count, describeRate, ratesOf } from '../../shared/output.js';

/** What `--json` prints. */
export interface ForwardSummary {
  readonly received: number;
  readonly skipped: number;
  readonly sent: number;
  readonly unconfirmed: number;
  readonly cancelled: number;
  readonly dropped: number;
  readonly filtered: number;
  readonly resets: number;
  readonly detail: {
    readonly from: string;
    readonly to: string;
    readonly bothWays: boolean;
    readonly dropped: Readonly<Record<string, number>>;
    /** Frames that a model took, and that its wire did not. */
    readonly discarded: number;
    readonly seconds: number;
    readonly bytes: number;
    readonly workers?: number | undefined;
  };
}

/** What was not taken from the devices. */
export interface Untaken {
  readonly drops: Readonly<Record<string, number>>;
  readonly filtered: number;
}

/** What a run knows that the devices' counters do not. */
export interface Pumped extends Untaken {
  readonly received: number;
  /** Resets that were the run's own doing. */
  readonly ownResets?: number;
  readonly seconds: number;
  readonly failure: Error | undefined;
}

/** To be asked at the stop: what arrives before the start or after the end is no loss. */
export function untakenFrom(sources: readonly OpenedNic[]): Untaken {
  return {
    drops: { ...dropsOf(...sources), unsubscribed: 0 },
    filtered: sources.reduce((frames, { nic }) => frames + nic.stats().rx.filtered, 0),
  };
}

/** From the counters of the closed devices, which are true after a failure too. */
export function summaryOf(
  [input, output]: readonly [OpenedNic, OpenedNic],
  { drops, filtered, seconds, received, ownResets = 0 }: Pumped,
  { bothWays = false, workers }: { readonly bothWays?: boolean; readonly workers?: number },
): ForwardSummary {
  const { sent, unconfirmed, bytes, skipped, resets, discarded } = sumCounters(
    [...new Set([input, output])].map(({ nic, model }) => {
      const { tx, resets } = nic.stats();
      const { sent, unconfirmed, bytes, dropped } = tx;
      const discarded = model?.stats().discarded ?? 0;
      return { sent, unconfirmed, bytes, skipped: dropped.invalid, resets, discarded };
    }),
  );
  return {
    received,
    skipped,
    sent,
    unconfirmed,
    cancelled: received - skipped - sent - unconfirmed,
    dropped: totalCount(drops),
    filtered,
    resets: resets - ownResets,
    detail: {
      from: input.nic.info.device,
      to: output.nic.info.device,
      bothWays,
      dropped: drops,
      discarded,
      seconds,
      bytes,
      ...ratesOf(sent, bytes, seconds),
      workers,
    },
  };
}

export function describeSummary({ detail, filtered, ...others }: ForwardSummary): string {
  const { from, to, bothWays, discarded, seconds, bytes } = detail;
  const { received, skipped, sent } = others;
  const counts = { ...others, ...(filtered > 0 && { filtered }) };
  const remarks: Record<string, string> = {
    skipped: 'too long or too short to send',
    sent:
      discarded > 0
        ? `but ${count(discarded)} never left: the wire was down or gone, or has a smaller MTU`
        : '',
    unconfirmed: 'with the device when it was reset or closed',
    dropped: byReason(detail.dropped),
  };
  const width = Math.max(...Object.values(counts).map((value) => count(value).length));
  return [
    received > 0 && skipped === received && 'Nothing was sent: every frame was skipped.',
    received === 0 && filtered > 0 && 'Nothing was sent: the filter passed no frame.',
    `Forwarded ${from} ${bothWays ? '<>' : '>'} ${to} for ${seconds.toFixed(2)} s: ${describeRate(sent, bytes, seconds)}`,
    ...Object.entries(counts).map(([name, value]) => {
      const remark = value > 0 ? (remarks[name] ?? '') : '';
      return `  ${name.padEnd(12)}${count(value).padStart(width)}  ${remark}`.trimEnd();
    }),
  ]
    .filter(Boolean)
    .join('\n');
}
