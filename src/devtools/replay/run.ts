import type { SendSummary } from '../../streams/tx/send-all.js';
import type { Nic } from '../../nic/nic.js';
import type { WiredNic } from '../../wired/open.js';
import type { Collector } from './collector.js';
import type { Ending } from './stop-controller.js';
import type { Playback } from './playback.js';
import type { Rewriter } from '../../packet/rewrite/rewrite.js';
import { Sender } from './sender.js';

/** After the reading stops, how long frames may wait for a link that is down or a wire that is full. */
const STUCK_MS = 2000;

export interface PumpParts {
  /** `wire` is the name of the model's wire, and is undefined for any other device. */
  readonly device: WiredNic & { readonly wire: string | undefined };
  readonly playback: Playback;
  readonly rewriter: Rewriter | undefined;
  readonly collector: Collector;
  readonly ending: Ending;
  /** The value of --seconds. */
  readonly limitSeconds: number | undefined;
}

type Settled = Omit<SendSummary, 'dropped'>;

export interface Pumped extends Settled {
  readonly interrupted: boolean;
  /** Before the first frame, after the last, and once the NIC has closed. */
  readonly dmaBytes: { readonly before: number; readonly after: number; readonly closed: number };
  readonly seconds: number;
  /** From the first frame until the device had finished the last. */
  readonly sendingSeconds: number;
}

/** Sends every frame, waits for what comes back, and closes the device. Failures go to `ending`. */
export async function pump(parts: PumpParts): Promise<Pumped> {
  const { device, playback, collector, ending } = parts;
  const { nic, model } = device;
  const fail = (error: unknown): void => ending.fail(error);
  const dmaBytes = (): number => (model ?? nic).stats().dmaBytes;
  const before = dmaBytes();
  const start = performance.now();
  const collected = collector.done.catch(fail);
  device.wireEnded.catch(fail);

  const settled = await send(parts);
  const sentAt = performance.now();
  const { interrupted } = ending;
  await collector.catchUp(device.wire);
  const after = dmaBytes();
  await nic.close().catch(fail);
  // Before the model closes, which could let go of memory that the driver had leaked.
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

async function send(parts: PumpParts): Promise<Settled> {
  const { playback, rewriter, collector, ending, limitSeconds } = parts;
  const { nic } = parts.device;
  const timers: NodeJS.Timeout[] = [];
  const drain = (): void => void timers.push(closeWhenStuck(nic, collector, ending));
  if (limitSeconds !== undefined)
    timers.push(setTimeout(() => ending.reach('seconds'), limitSeconds * 1000));
  ending.signal.addEventListener('abort', drain);
  try {
    const sender = new Sender(nic);
    await playback.play(nic, sender, rewriter);
    await sender.finish();
    const { sent, unconfirmed } = sender.settled;
    return { sent, unconfirmed, cancelled: playback.frames - sent - unconfirmed };
  } finally {
    ending.signal.removeEventListener('abort', drain);
    timers.forEach(clearTimeout);
  }
}

/** Closing cancels the frames that wait. Those that a slow --out holds back are not stuck. */
function closeWhenStuck(nic: Nic, collector: Collector, ending: Ending): NodeJS.Timeout {
  let { sent } = nic.stats().tx;
  return setInterval(() => {
    const before = sent;
    ({ sent } = nic.stats().tx);
    if (sent === before && !collector.isWriting)
      nic.close().catch((error: unknown) => ending.fail(error));
  }, STUCK_MS);
}
