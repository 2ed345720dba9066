import { sumCounters } from '../../../util/counters.js';
import type { OpenedNic } from '../../shared/device.js';
import { describeByReason, rxDropsByReason } from '../../shared/drops.js';
import { totalCount } from '../../../util/counters.js';
import { formatCount, describeRate, ratesOf } from '../../shared/output.js';

/** The summary that `gvnic forward --json` prints. */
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
    /** Frames that a model accepted for sending, but that its wire did not carry. */
    readonly discarded: number;
    readonly seconds: number;
    readonly bytes: number;
    readonly workers?: number | undefined;
  };
}

/** Counts of the incoming frames that never reached the forwarder. */
export interface UndeliveredCounts {
  readonly drops: Readonly<Record<string, number>>;
  readonly filtered: number;
}

/** The results of a forwarding run that the devices' own counters do not hold. */
export interface ForwardResult extends UndeliveredCounts {
  readonly received: number;
  /** Resets that happened before forwarding began. The summary leaves them out. */
  readonly setupResets?: number;
  readonly seconds: number;
  readonly failure: Error | undefined;
}

/** Call this when forwarding stops. Frames that arrive before or after the run are not losses. */
export function undeliveredCounts(sources: readonly OpenedNic[]): UndeliveredCounts {
  return {
    drops: { ...rxDropsByReason(...sources), unsubscribed: 0 },
    filtered: sources.reduce((frames, { nic }) => frames + nic.stats().rx.filtered, 0),
  };
}

/** Builds the summary from the closed devices' counters, which are right even after a failure. */
export function forwardSummaryOf(
  [input, output]: readonly [OpenedNic, OpenedNic],
  { drops, filtered, seconds, received, setupResets = 0 }: ForwardResult,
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
    resets: resets - setupResets,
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

export function describeForward({ detail, filtered, ...others }: ForwardSummary): string {
  const { from, to, bothWays, discarded, seconds, bytes } = detail;
  const { received, skipped, sent } = others;
  const counts = { ...others, ...(filtered > 0 && { filtered }) };
  const remarks: Record<string, string> = {
    skipped: 'too long or too short to send',
    sent:
      discarded > 0
        ? `but ${formatCount(discarded)} never left: the wire was down or gone, or has a smaller MTU`
        : '',
    unconfirmed: 'with the device when it was reset or closed',
    dropped: describeByReason(detail.dropped),
  };
  const width = Math.max(...Object.values(counts).map((value) => formatCount(value).length));
  return [
    received > 0 && skipped === received && 'Nothing was sent: every frame was skipped.',
    received === 0 && filtered > 0 && 'Nothing was sent: the filter passed no frame.',
    `Forwarded ${from} ${bothWays ? '<>' : '>'} ${to} for ${seconds.toFixed(2)} s: ${describeRate(sent, bytes, seconds)}`,
    ...Object.entries(counts).map(([name, value]) => {
      const remark = value > 0 ? (remarks[name] ?? '') : '';
      return `  ${name.padEnd(12)}${formatCount(value).padStart(width)}  ${remark}`.trimEnd();
    }),
  ]
    .filter(Boolean)
    .join('\n');
}
