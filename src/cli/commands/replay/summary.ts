import type { Format, NicInfo } from '../../../entries/gvnic.js';
import type { OpenedNic } from '../../shared/device.js';
import { dropsOf } from '../../shared/drops.js';
import { totalCount } from '../../../devtools/replay/counts.js';
import { ratesOf } from '../../shared/output.js';
import type { Ending } from '../../../devtools/replay/stop-controller.js';
import type { OutFile } from '../../../devtools/replay/out-file.js';
import type { Playback } from '../../../devtools/replay/playback.js';
import type { Pumped } from '../../../devtools/replay/run.js';
import type { Skips } from '../../../devtools/replay/counts.js';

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
    /** Frames that the model completed and did not put on its wire. */
    readonly discarded: number | null;
    readonly violations: readonly { readonly name: string; readonly detail: string }[];
    readonly dmaBytes: Pumped['dmaBytes'];
    readonly seconds: number;
    /** Of the frames that were sent. The rates are these over `sendingSeconds`. */
    readonly bytes: number;
    readonly sendingSeconds: number;
    readonly packetsPerSecond: number;
    readonly bitsPerSecond: number;
    readonly files: readonly { readonly name: string; readonly truncated: boolean }[];
    readonly out: { readonly written: number; readonly untouched: boolean } | null;
    /** The flag that ended the run. */
    readonly limit: 'count' | 'seconds' | null;
    /** The message of the error that ended it. */
    readonly failure: string | null;
  };
}

interface FinishedRun {
  readonly info: NicInfo;
  readonly device: OpenedNic;
  readonly playback: Playback;
  readonly pumped: Pumped;
  readonly out: OutFile | undefined;
  readonly ending: Ending;
}

export function summarize(run: FinishedRun): ReplaySummary {
  const { info, device, playback, pumped, out, ending } = run;
  const { nic, model } = device;
  const { sent, unconfirmed, cancelled, sendingSeconds } = pumped;
  const { rx, tx, resets } = nic.stats();
  const drops = dropsOf(device);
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
      interrupted: pumped.interrupted,
      transmitted: model?.stats().transmitted ?? null,
      discarded: model?.stats().discarded ?? null,
      violations: model?.violations ?? [],
      dmaBytes: pumped.dmaBytes,
      seconds: pumped.seconds,
      bytes: tx.bytes,
      sendingSeconds,
      ...ratesOf(sent, tx.bytes, sendingSeconds),
      files,
      out: out
        ? { written: out.untouched ? 0 : out.writer.written, untouched: out.untouched }
        : null,
      limit: ending.limit ?? null,
      failure: ending.failure?.message ?? null,
    },
  };
}
