import { catalog, type Labels } from './catalog.js';
import type { Collector } from './collector.js';

/** The part of OpenTelemetry's `Meter` that gvnic uses. */
export interface OpenTelemetryMeter {
  /** Creates an instrument for a total that only increases. */
  createObservableCounter(name: string, options: object): { addCallback(callback: never): void };
  /** Creates an instrument for a value that can increase and decrease. */
  createObservableUpDownCounter(
    name: string,
    options: object,
  ): { addCallback(callback: never): void };
}

interface ObservableResult {
  observe(value: number, attributes: Record<string, string | number>): void;
}

const attributeNames: Record<keyof Labels, string> = {
  device: 'network.interface.name',
  queue: 'gvnic.queue.index',
  reason: 'gvnic.drop.reason',
  status: 'gvnic.send.status',
  state: 'gvnic.state',
  cause: 'gvnic.reset.cause',
};

/** Creates the instruments, which are read at each collection. */
export function addToMeter(meter: OpenTelemetryMeter, collector: Collector): void {
  for (const name of new Set(catalog.map(({ openTelemetry }) => openTelemetry))) {
    const metrics = catalog.filter(({ openTelemetry }) => openTelemetry === name);
    const { type, unit, help: description } = metrics[0]!;
    const instrument =
      type === 'counter'
        ? meter.createObservableCounter(name, { unit, description })
        : meter.createObservableUpDownCounter(name, { unit, description });
    const observe = (result: ObservableResult): void => {
      for (const metric of metrics) {
        for (const [value, labels] of collector.read(metric)) {
          const attributes = Object.entries(labels).map(([label, text]) => [
            attributeNames[label as keyof Labels],
            text,
          ]);
          if (metric.direction) attributes.push(['network.io.direction', metric.direction]);
          result.observe(value, Object.fromEntries(attributes));
        }
      }
    };
    instrument.addCallback(observe as never);
  }
}
