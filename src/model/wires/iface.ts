import type { KernelFrame } from '../../platform/os/packet-ring.js';
import type { PacketSocket } from '../../platform/os/packet-socket.js';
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
/** How long to retry a frame that the interface's queue refuses. It may never take that frame. */
const GIVE_UP_MS = 1000;

/**
 * Resolves with a wire to an existing Ethernet interface. The wire captures both directions, as
 * tcpdump does, but never its own frames. It needs Linux, and root or CAP_NET_RAW. The option
 * `promiscuous` puts the interface in promiscuous mode. Default: true.
 *
 * Rejects with `unsupported` on any system but Linux. The interface is opened when the model is
 * created, which throws `no-device` if there is no such interface, `unsupported` if it is a
 * loopback or not Ethernet, and `io` if it is down.
 */
export async function ifaceWire(
  name: string,
  options: { promiscuous?: boolean | undefined } = {},
): Promise<WireFactory> {
  checkKeys('ifaceWire', options, ['promiscuous']);
  const promiscuous = checkChoice('promiscuous', options.promiscuous ?? true, [true, false]);
  const Socket = await loadPacketSocket();
  return (port) => new IfaceWire(port, Socket, name, { promiscuous });
}

/** Returns the MTU of a network interface. Throws if a wire cannot be opened to the interface. */
export async function readMtu(name: string): Promise<number> {
  return (await loadOs()).usableLink(name).mtu;
}

export async function loadPacketSocket(): Promise<typeof PacketSocket> {
  return (await loadOs()).PacketSocket;
}

async function loadOs(): Promise<typeof import('../../platform/os/packet-socket.js')> {
  await (await import('../../platform/os/load.js')).needNodeOnLinux('A wire to an interface');
  return import('../../platform/os/packet-socket.js');
}

interface IfaceSetup {
  readonly promiscuous: boolean;
  /** Called before the socket hears anything, to give it a filter. */
  readonly prepare?: (socket: PacketSocket) => void;
}

/** Each frame that this wire gives to the device is a `KernelFrame`, and so has the kernel's time. */
export class IfaceWire implements Wire {
  readonly #port: WirePort;
  readonly #socket: PacketSocket;
  readonly #retry: Alarm;
  /** The current burst, taken up to `#next`. While RX is full, later frames wait in the kernel. */
  readonly #frames: KernelFrame[] = [];
  #next = 0;
  #isWaiting = false;
  #merged = 0;
  /** The number of frames that were read, and that went with the interface. */
  #abandoned = 0;
  /** When the interface's queue first refused the frame that is being sent. */
  #refusedAt: number | undefined;

  constructor(port: WirePort, Socket: typeof PacketSocket, name: string, setup: IfaceSetup) {
    this.#port = port;
    this.#retry = new Alarm(port.clock, () => port.resume());
    this.#socket = new Socket(name, {
      onReadable: () => this.#receive(),
      onFailure: (error) => {
        this.#abandoned = this.#frames.splice(this.#next).length;
        port.fail(error);
      },
    });
    try {
      setup.prepare?.(this.#socket);
      this.#socket.listen(setup.promiscuous);
    } catch (error) {
      this.#socket.close();
      throw error;
    }
  }

  carry(frame: WireFrame): boolean | 'lost' {
    const outcome = this.#socket.send(frameBytes(frame));
    if (outcome === 'full' || outcome === 'refused') {
      const now = this.#port.clock.now();
      if (outcome === 'full' || now - (this.#refusedAt ??= now) < GIVE_UP_MS) {
        this.#retry.set(now + RETRY_MS);
        return false;
      }
    }
    this.#refusedAt = undefined;
    return outcome === 'sent' || 'lost';
  }

  onRoom(): void {
    if (!this.#isWaiting) return;
    this.#isWaiting = false;
    this.#socket.resume();
    this.#receive();
  }

  dropped(): Record<string, number> {
    return { inKernel: this.#socket.ring.dropped + this.#abandoned, merged: this.#merged };
  }

  close(): void {
    this.#retry.set(Infinity);
    this.#socket.close();
  }

  #receive(): void {
    const frames = this.#frames;
    for (let bursts = 0; bursts < BURSTS_PER_TURN; bursts++) {
      if (this.#next === frames.length) {
        frames.length = this.#next = 0;
        for (const frame of this.#socket.ring.read(MAX_BURST))
          if (!undoOffloads(frame, frames)) this.#merged++;
      }
      if (frames.length === 0) return;
      this.#next += this.#port.offerBurst(frames, this.#next);
      this.#isWaiting = this.#next < frames.length;
      if (this.#isWaiting) return this.#socket.pause();
    }
  }
}
