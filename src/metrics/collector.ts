// Reads the metrics of all the NICs that share one registry or meter, and keeps counters from falling.
import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import { GvnicError } from '../util/errors.js';
import { catalog, type Labels, type Metric, type NicReading, type Sample } from './catalog.js';

interface Series {
  readonly labels: Labels;
  value: number;
  /** A counter's final value under the closed NICs that had this name before. */
  base: number;
}

/** The series that carry one device name. They outlive a NIC, so a reopened NIC continues them. */
interface NamedDevice {
  /** Undefined once the NIC has closed, so that its series do not keep it in memory. */
  nic: Nic | undefined;
  readonly series: Map<Metric, Map<string, Series>>;
}

export class Collector {
  readonly #devices = new Map<string, NamedDevice>();

  /** Starts to report a NIC. Returns a function that stops, and removes its series. */
  add(nic: Nic, name: string): () => void {
    const earlier = this.#devices.get(name);
    if (earlier?.nic) {
      throw new GvnicError(
        'busy',
        `An open NIC already has its metrics here under the name '${name}'. Give this one another, with the option name.`,
      );
    }
    const device = {
      nic,
      series: earlier?.series ?? new Map(catalog.map((metric) => [metric, new Map()])),
    } as NamedDevice;
    for (const ofMetric of device.series.values())
      for (const series of ofMetric.values()) series.base = series.value;
    this.#devices.set(name, device);
    const closing = nic.state$.subscribe({ complete: () => freeze(device) });
    return () => {
      closing.unsubscribe();
      if (this.#devices.get(name) === device) this.#devices.delete(name);
    };
  }

  read(metric: Metric): Sample[] {
    return [...this.#devices].flatMap(([name, device]) => {
      if (device.nic) update(device, metric, readingOf(device.nic));
      const series = [...device.series.get(metric)!.values()];
      return series.map(({ value, labels }): Sample => [value, { device: name, ...labels }]);
    });
  }
}

function freeze(device: NamedDevice): void {
  const reading = readingOf(device.nic!);
  for (const metric of catalog) update(device, metric, reading);
  device.nic = undefined;
}

function update(device: NamedDevice, metric: Metric, reading: NicReading): void {
  const known = device.series.get(metric)!;
  for (const [value, labels] of metric.read(reading)) {
    const key = JSON.stringify(labels);
    const series = known.get(key) ?? { labels, value: 0, base: 0 };
    // Two of the driver's drop counts can fall, which both libraries would take for a restart.
    series.value = metric.type === 'counter' ? Math.max(series.value, series.base + value) : value;
    known.set(key, series);
  }
}

function readingOf(nic: Nic): NicReading {
  // `nic.snapshot()` would not do: it leaves out removed queues, and a worker counts from 0.
  const { rx, tx } = supervisorOf('registerMetrics', nic).queues;
  const heldMs = rx.map((queue, index) => ({
    receive: queue.snapshot().heldMs,
    transmit: tx[index]!.snapshot().heldMs,
  }));
  const { state } = nic;
  return { stats: nic.stats(), state, link: nic.link && state !== 'closed', heldMs };
}
