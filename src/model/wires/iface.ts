import type { LiveCapture } from '../../platform/os/live-capture.js';
import { checkChoice, checkKeys } from '../../util/checks.js';
import { Alarm } from '../../util/clock.js';
import { bytesOf, wireFrameOf, type Wire, type WireFactory, type WirePort } from '../wire.js';
import { undoOffloads } from './offloads.js';

/** Frames in one turn of the event loop. */
const BUDGET = 256;
/** How long to leave a full socket before it is tried again. */
const RETRY_MS = 1;

/**
 * A wire to an existing Ethernet interface, through libpcap. It hears both directions, as tcpdump
 * does, but never its own frames. Linux only, as root or with CAP_NET_RAW.
 */
export async function ifaceWire(
  name: string,
  options: { promiscuous?: boolean | undefined } = {},
): Promise<WireFactory> {
  checkKeys('ifaceWire', options, ['promiscuous']);
  const promiscuous = checkChoice('promiscuous', options.promiscuous ?? true, [true, false]);
  const os = await loadOs();
  return (port) => plug(port, name, promiscuous, os.LiveCapture);
}

/** Of an interface that a wire can be opened to. */
export async function readMtu(name: string): Promise<number> {
  return (await loadOs()).usableLink(name).mtu;
}

async function loadOs(): Promise<typeof import('../../platform/os/live-capture.js')> {
  await (await import('../../platform/os/load.js')).needLinux('A wire to an interface');
  return import('../../platform/os/live-capture.js');
}

function plug(
  port: WirePort,
  name: string,
  promiscuous: boolean,
  Capture: typeof LiveCapture,
): Wire {
  /** What is left of one captured frame. While the device has no room, the rest wait in the kernel. */
  let pieces: Uint8Array[] = [];
  let merged = 0;
  let isWaiting = false;

  const receive = (): void => {
    for (let count = 0; count < BUDGET || pieces.length > 0; count++) {
      if (pieces.length === 0) {
        const frame = capture.next();
        if (frame === undefined) return;
        pieces = undoOffloads(frame, capture.mtu, port.mtu);
        if (pieces.length === 0) merged++;
      } else if (port.offer(wireFrameOf(pieces[0]!))) pieces.shift();
      else {
        isWaiting = true;
        return capture.pause();
      }
    }
  };
  const capture = new Capture(name, promiscuous, {
    onReadable: receive,
    onFailure: (error) => port.fail(error),
  });
  const retry = new Alarm(port.clock, () => port.resume());

  return {
    carry(frame) {
      const outcome = capture.send(bytesOf(frame));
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
