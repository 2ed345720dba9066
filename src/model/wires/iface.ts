import type { LiveCapture } from '../../platform/os/live-capture.js';
import { checkChoice, checkKeys } from '../../util/checks.js';
import { Alarm } from '../../util/clock.js';
import {
  frameBytes,
  MAX_BURST,
  type Wire,
  type WireFactory,
  type WireFrame,
  type WirePort,
} from '../wire.js';
import { undoOffloads } from './offloads.js';

/** Bursts read in one turn. This stays under the port's `BURST_BUDGET`, which forces a pause. */
const BURSTS_PER_TURN = 3;
/** How long to wait before sending again on a full socket. */
const RETRY_MS = 1;

/**
 * A wire to an existing Ethernet interface, through libpcap. It captures both directions, as
 * tcpdump does, but never its own frames. Linux only, as root or with CAP_NET_RAW.
 */
export async function ifaceWire(
  name: string,
  options: { promiscuous?: boolean | undefined } = {},
): Promise<WireFactory> {
  checkKeys('ifaceWire', options, ['promiscuous']);
  const promiscuous = checkChoice('promiscuous', options.promiscuous ?? true, [true, false]);
  const os = await loadOs();
  return (port) => createIfaceWire(port, name, promiscuous, os.LiveCapture);
}

/** Returns the MTU of a network interface. Throws if a wire cannot be opened to the interface. */
export async function readMtu(name: string): Promise<number> {
  return (await loadOs()).usableLink(name).mtu;
}

async function loadOs(): Promise<typeof import('../../platform/os/live-capture.js')> {
  await (await import('../../platform/os/load.js')).needLinux('A wire to an interface');
  return import('../../platform/os/live-capture.js');
}

function createIfaceWire(
  port: WirePort,
  name: string,
  promiscuous: boolean,
  Capture: typeof LiveCapture,
): Wire {
  /** The current burst, taken up to `next`. While RX is full, later frames wait in the kernel. */
  let frames: WireFrame[] = [];
  let next = 0;
  let merged = 0;
  let isWaiting = false;

  const readBurst = (): void => {
    [frames, next] = [[], 0];
    for (const frame of capture.read(MAX_BURST)) {
      const pieces = undoOffloads(frame, capture.mtu, port.mtu);
      if (pieces.length === 0) merged++;
      for (const piece of pieces) frames.push(piece);
    }
  };
  const receive = (): void => {
    for (let bursts = 0; bursts < BURSTS_PER_TURN; bursts++) {
      if (next === frames.length) readBurst();
      if (frames.length === 0) return;
      next += port.offerBurst(frames, next);
      isWaiting = next < frames.length;
      if (isWaiting) return capture.pause();
    }
  };
  const capture = new Capture(name, promiscuous, {
    onReadable: receive,
    onFailure: (error) => port.fail(error),
  });
  const retry = new Alarm(port.clock, () => port.resume());

  return {
    carry(frame) {
      const outcome = capture.send(frameBytes(frame));
      if (outcome === 'full') retry.set(port.clock.now() + RETRY_MS);
      return outcome === 'lost' ? outcome : outcome === 'sent';
    },
    onRoom() {
      if (!isWaiting) return;
      isWaiting = false;
      capture.resume();
      receive();
    },
    dropped: () => ({ inKernel: capture.dropped, merged, tooLong: capture.snapped }),
    close() {
      retry.set(Infinity);
      capture.close();
    },
  };
}
