// A host that shares its NIC with the kernel, as DPDK's exception path and XDP_PASS do. Datagrams
// for the host's sockets are taken here, and every other frame goes to the kernel through a TAP.
// Each socket also holds its port in the kernel, and hears there what the kernel has reassembled.
import { EMPTY } from 'rxjs';
import type { Routing } from '../platform/os/routing.js';
import type { KernelDatagram, KernelUdpPort } from '../platform/os/udp-port.js';
import { SourceMulticast } from '../streams/backpressure/multicast.js';
import { Source } from '../streams/backpressure/source.js';
import { memoryOf } from '../util/bytes.js';
import { ipBytes, isLoopback, readIp, readMac, type Ip } from './address.js';
import type { HostConfig, IpPrefix } from './config.js';
import type { KernelStats } from './counters.js';
import { Network } from './network.js';
import type { KernelTables } from './output.js';
import type { HostCore, KernelPort, ReceivedFrame, Stack } from './stack.js';
import { TapLink } from './tap-link.js';

async function loadOs() {
  await (await import('../platform/os/load.js')).needNodeOnLinux('A host with a tap');
  const { Tap } = await import('../platform/os/tap.js');
  const { RoutingWatcher } = await import('../platform/os/routing.js');
  const { KernelUdpPort } = await import('../platform/os/udp-port.js');
  return { Tap, RoutingWatcher, KernelUdpPort };
}

type Os = Awaited<ReturnType<typeof loadOs>>;

/** Loads what a shared host needs of Linux, and returns a function that opens one. */
export async function loadSharedStack(tap: string): Promise<(core: HostCore) => Stack> {
  const os = await loadOs();
  return (core) => new SharedStack(core, tap, os);
}

const ipOf = (bytes: Uint8Array): Ip => readIp(bytes, 0, bytes.length);
const prefixOf = ({ address, prefixLength }: Routing['addresses'][number]): IpPrefix => ({
  ip: ipOf(address),
  prefixLength,
});

class SharedStack implements Stack, KernelTables {
  readonly dhcpState$ = EMPTY;
  readonly #core: HostCore;
  readonly #os: Os;
  readonly #link: TapLink;
  readonly #routing: InstanceType<Os['RoutingWatcher']>;
  /** A port can have several users: a socket on this thread, and those of workers. */
  readonly #ports = new Map<number, { readonly kernelPort: KernelUdpPort; users: number }>();
  readonly #viaKernel = { datagramsReceived: 0, datagramsSent: 0 };
  #isFlushDue = false;

  constructor(core: HostCore, name: string, os: Os) {
    this.#core = core;
    this.#os = os;
    this.#link = new TapLink(core.output.nic, os.Tap, {
      name,
      offloads: true,
      onFailure: core.end,
    });
    try {
      this.#routing = new os.RoutingWatcher(name, (routing) => this.#configure(routing));
    } catch (error) {
      this.#link.close();
      throw error;
    }
    core.output.kernel = this;
  }

  config(): HostConfig | undefined {
    this.refresh();
    const { network, nic } = this.#core.output;
    return network?.describe(nic.info.mtu);
  }

  receive({ data, l4, checksum, mss }: ReceivedFrame): void {
    const outcome = this.#core.input.receive(data);
    if (outcome === 'forged') this.#core.counters.dropped.malformed++;
    if (outcome === 'delivered' || outcome === 'forged') return;
    const packet = { memory: memoryOf(data), offset: 0, length: data.length };
    this.#link.writer.add(packet, l4 === 'tcp' && checksum === 'good', mss);
    // A queue emits a whole burst at once, so a microtask runs when the burst has ended.
    if (!this.#isFlushDue) queueMicrotask(this.#flush);
    this.#isFlushDue = true;
  }

  onLink(): void {
    this.refresh();
  }

  refresh(): void {
    this.#routing.refresh();
  }

  macOf(ip: Ip): number | undefined {
    const mac = this.#routing.macOf(ipBytes(ip));
    return mac && readMac(mac, 0);
  }

  bind(port: number): KernelPort {
    const { counters, output } = this.#core;
    const entry = this.#ports.get(port) ?? { kernelPort: this.#openPort(port), users: 0 };
    const { kernelPort } = entry;
    entry.users++;
    this.#ports.set(port, entry);
    return {
      isLocal: (to) => output.network?.owns(to) || isLoopback(to),
      send: (data, from, to, toPort) => {
        const refusal = kernelPort.send(data, ipBytes(from), ipBytes(to), toPort);
        if (refusal === undefined) this.#viaKernel.datagramsSent++;
        else counters.dropped[refusal.code === 'invalid-frame' ? 'tooLong' : 'unreachable']++;
        return refusal;
      },
      close: () => {
        if (--entry.users > 0) return;
        counters.dropped.overflow += kernelPort.takeDrops();
        this.#ports.delete(port);
        kernelPort.close();
      },
    };
  }

  stats(): { kernel: KernelStats } {
    for (const { kernelPort } of this.#ports.values())
      this.#core.counters.dropped.overflow += kernelPort.takeDrops();
    return { kernel: { ...this.#link.stats(), ...this.#viaKernel } };
  }

  close(): void {
    this.#flush();
    this.#routing.close();
    this.#link.close();
  }

  #openPort(port: number): KernelUdpPort {
    const { counters, input } = this.#core;
    // A full consumer holds this source as it holds an RX queue, and datagrams wait in the kernel.
    const source = new Source({
      onChange: (held) => (held ? kernelPort.pause() : kernelPort.resume()),
    });
    const datagrams = new SourceMulticast<KernelDatagram>(source);
    const kernelPort = new this.#os.KernelUdpPort(this.#routing.index, port, (datagram) =>
      datagrams.next(datagram, source),
    );
    datagrams.values$.subscribe(({ data, from, fromPort, to }) => {
      const listener = input.listenerOn(port);
      if (listener?.listening) {
        this.#viaKernel.datagramsReceived++;
        listener.deliver(data, ipOf(from), fromPort, ipOf(to));
      } else counters.dropped.noListener++;
    });
    return kernelPort;
  }

  readonly #flush = (): void => {
    this.#isFlushDue = false;
    this.#link.writer.flush();
  };

  #configure({ addresses, localRanges, routes, mtu }: Routing): void {
    const entries = routes.map(({ gateway, source, ...prefix }) => ({
      ...prefixOf(prefix),
      gateway: gateway ? ipOf(gateway) : 0,
      source: source && ipOf(source),
    }));
    const spec = {
      addresses: addresses.map(prefixOf),
      localRanges: localRanges.map(prefixOf),
      routes: entries,
      mtu,
    };
    this.#core.configure(new Network(spec));
  }
}
