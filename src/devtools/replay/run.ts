import type { SendSummary } from '../../streams/tx/send-all.js';
import type { Nic } from '../../nic/nic.js';
import type { WiredNic } from '../../wired/open.js';
import type { RxCollector } from './collector.js';
import type { StopController } from './stop-controller.js';
import type { Playback } from './playback.js';
import type { FrameEditor } from './editor.js';
import { BurstSender } from './sender.js';

/** After reading stops, how long frames may wait on a link that is down or a wire that is full. */
const STUCK_MS = 2000;

export interface ReplayParts {
  /** `wire` is the name of the model's wire, and is undefined for any other device. */
  readonly device: WiredNic & { readonly wire: string | undefined };
  readonly playback: Playback;
  readonly edit: FrameEditor | undefined;
  readonly collector: RxCollector;
  readonly stop: StopController;
  /** The value of --seconds. */
  readonly limitSeconds: number | undefined;
}

type TxCounts = Omit<SendSummary, 'dropped'>;

export interface ReplayResult extends TxCounts {
  readonly interrupted: boolean;
  /** DMA memory in use before the first frame, after the last, and once the NIC has closed. */
  readonly dmaBytes: { readonly before: number; readonly after: number; readonly closed: number };
  readonly seconds: number;
  /** The time from the first frame until the device had completed the last. */
  readonly sendingSeconds: number;
}

/** Sends every frame, waits for frames to come back, and closes the device. Errors go to `stop`. */
export async function runReplay(parts: ReplayParts): Promise<ReplayResult> {
  const { device, playback, collector, stop } = parts;
  const { nic, model } = device;
  const fail = (error: unknown): void => stop.fail(error);
  const dmaBytes = (): number => (model ?? nic).stats().dmaBytes;
  const before = dmaBytes();
  const start = performance.now();
  const collected = collector.done.catch(fail);
  device.wireEnded.catch(fail);

  const settled = await send(parts);
  const sentAt = performance.now();
  const { interrupted } = stop;
  await collector.waitForReturningFrames(device.wire);
  const after = dmaBytes();
  await nic.close().catch(fail);
  // Measure before the model closes, since closing it could free memory that the driver leaked.
  const closed = dmaBytes();
  await device.close().catch(fail);
  await collected;
  return {
    ...settled,
    interrupted,
    dmaBytes: { before, after, closed },
    seconds: Math.round(performance.now() - start) / 1000,
    sendingSeconds: Math.round((sentAt - (playback.startedAt ?? sentAt)) * 1000) / 1e6,
  };
}

async function send(parts: ReplayParts): Promise<TxCounts> {
  const { playback, edit, collector, stop, limitSeconds } = parts;
  const { nic } = parts.device;
  const timers: NodeJS.Timeout[] = [];
  const drain = (): void => void timers.push(closeWhenStuck(nic, collector, stop));
  if (limitSeconds !== undefined)
    timers.push(setTimeout(() => stop.reachLimit('seconds'), limitSeconds * 1000));
  stop.signal.addEventListener('abort', drain);
  try {
    const sender = new BurstSender(nic);
    await playback.play(nic, sender, edit);
    await sender.finish();
    const { sent, unconfirmed } = sender.settled;
    return { sent, unconfirmed, cancelled: playback.frames - sent - unconfirmed };
  } finally {
    stop.signal.removeEventListener('abort', drain);
    timers.forEach(clearTimeout);
  }
}

/** Closes the NIC, and so cancels waiting frames, if TX stalls. A slow --out is not a stall. */
function closeWhenStuck(nic: Nic, collector: RxCollector, stop: StopController): NodeJS.Timeout {
  let { sent } = nic.stats().tx;
  return setInterval(() => {
    const before = sent;
    ({ sent } = nic.stats().tx);
    if (sent === before && !collector.isWriting)
      nic.close().catch((error: unknown) => stop.fail(error));
  }, STUCK_MS);
}
