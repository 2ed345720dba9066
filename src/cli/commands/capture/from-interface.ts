// Gives a capture on an interface what tcpdump has there: the kernel's filter, and its timestamps.
import type { Wire, WireFactory } from '../../../entries/model.js';
import type { Nic } from '../../../entries/gvnic.js';
import { IfaceWire, loadPacketSocket } from '../../../model/wires/iface.js';
import { compileExpression } from '../../../packet/filter/link.js';
import { isProgramText } from '../../../packet/filter/program.js';
import { compileFilter, type CompiledFilter } from '../../../entries/packet.js';
import type { PacketTime } from '../../../devtools/replay/gaps.js';
import type { KernelFrame } from '../../../platform/os/packet-ring.js';
import type { PacketSocket } from '../../../platform/os/packet-socket.js';
import { withInterfaceCompiler } from '../../../platform/os/pcap-compile.js';
import { Fifo } from '../../../util/fifo.js';

export class InterfaceCapture {
  /** The filter to run on each packet, if the kernel does not run it. */
  filter: CompiledFilter | undefined;

  readonly #name: string;
  readonly #expression: string | undefined;
  /** For each RX queue, the times of the packets that the device has stored and we have not seen. */
  readonly #times: Fifo<PacketTime>[] = [];
  #socket: PacketSocket | undefined;

  constructor(name: string, expression: string | undefined) {
    this.#name = name;
    this.#expression = expression;
  }

  /** The number of packets that the kernel's filter has rejected. */
  get filtered(): number {
    return this.#socket?.ring.filtered ?? 0;
  }

  async openWire(): Promise<WireFactory> {
    const Socket = await loadPacketSocket();
    const setup = { promiscuous: true, prepare: (socket: PacketSocket) => this.#prepare(socket) };
    const onStored: Wire['onStored'] = (frame, queue) =>
      (this.#times[queue] ??= new Fifo()).push(frame as KernelFrame);
    return (port) => Object.assign(new IfaceWire(port, Socket, this.#name, setup), { onStored });
  }

  /** Forgets the packets that the driver took before anything subscribed. Call this as you do. */
  skipEarlierPackets(nic: Nic): void {
    for (const [queue, { rx }] of nic.stats().queues.entries())
      for (let count = 0; count < rx.received; count++) this.#times[queue]?.shift();
  }

  /** Returns the time of a queue's next packet. Call this once for each packet, in order. */
  nextTime(queue: number): PacketTime | undefined {
    return this.#times[queue]?.shift();
  }

  #prepare(socket: PacketSocket): void {
    this.#socket = socket;
    const expression = this.#expression;
    if (expression === undefined) return;
    // A program from `tcpdump -ddd -r` was made for frames that have their VLAN tags in them.
    const isInKernel =
      !isProgramText(expression) &&
      socket.setFilter(
        withInterfaceCompiler(this.#name, (compile) => compileExpression(expression, compile)),
      );
    if (!isInKernel) this.filter = compileFilter(expression);
  }
}
