import type { Format, NicInfo } from '../../../entries/gvnic.js';
import type { OpenedNic } from '../../shared/device.js';
import { rxDropsByReason } from '../../shared/drops.js';
import { totalCount } from '../../../util/counters.js';
import { ratesOf } from '../../shared/output.js';
import type { StopController } from '../../../devtools/replay/stop-controller.js';
import type { OutFile } from '../../../devtools/replay/out-file.js';
import type { Playback } from '../../../devtools/replay/playback.js';
import type { ReplayResult } from '../../../devtools/replay/run.js';
import type { Skips } from '../../../devtools/replay/counts.js';

/** The summary that `gvnic replay --json` prints. */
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
    /** The value of `--wire` for the model, or null for any other device. */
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
    /** Frames that the model completed and did not put on its wire. */
    readonly discarded: number | null;
    readonly violations: readonly { readonly name: string; readonly detail: string }[];
    readonly dmaBytes: ReplayResult['dmaBytes'];
    readonly seconds: number;
    /** The bytes of all sent frames. The rates are measured over `sendingSeconds`. */
    readonly bytes: number;
    readonly sendingSeconds: number;
    readonly packetsPerSecond: number;
    readonly bitsPerSecond: number;
    readonly files: readonly { readonly name: string; readonly truncated: boolean }[];
    readonly out: { readonly written: number; readonly untouched: boolean } | null;
    /** Packets whose date the format of --out cannot hold. */
    readonly redated: number;
    /** The flag that ended the run. */
    readonly limit: 'count' | 'seconds' | null;
    /** The message of the error that ended the run. */
    readonly failure: string | null;
  };
}

interface FinishedRun {
  readonly info: NicInfo;
  readonly device: OpenedNic;
  readonly playback: Playback;
  readonly result: ReplayResult;
  readonly out: OutFile | undefined;
  readonly stop: StopController;
}

export function replaySummaryOf(run: FinishedRun): ReplaySummary {
  const { info, device, playback, result, out, stop } = run;
  const { nic, model } = device;
  const { sent, unconfirmed, cancelled, sendingSeconds } = result;
  const { rx, tx, resets } = nic.stats();
  const drops = rxDropsByReason(device);
  const files = playback.inputs.map(({ name, truncated }) => ({ name, truncated }));
  return {
    read: playback.read,
    skipped: playback.read - playback.frames,
    sent,
    unconfirmed,
    cancelled,
    received: rx.packets,
    dropped: totalCount(drops),
    resets,
    detail: {
      device: info.device,
      wire: device.wire ?? null,
      format: info.format,
      queues: info.queues,
      mtu: info.mtu,
      skipped: playback.skips,
      segmented: playback.segmented,
      dropped: drops,
      truncated: files.some(({ truncated }) => truncated),
      interrupted: result.interrupted,
      transmitted: model?.stats().transmitted ?? null,
      discarded: model?.stats().discarded ?? null,
      violations: model?.violations ?? [],
      dmaBytes: result.dmaBytes,
      seconds: result.seconds,
      bytes: tx.bytes,
      sendingSeconds,
      ...ratesOf(sent, tx.bytes, sendingSeconds),
      files,
      out: out
        ? { written: out.untouched ? 0 : out.writer.written, untouched: out.untouched }
        : null,
      redated: out?.writer.redated ?? 0,
      limit: stop.limit ?? null,
      failure: stop.failure?.message ?? null,
    },
  };
}
