// Reads metrics back through each real library, as a list of `[name{labels}, value]`.
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Registry } from 'prom-client';

export function prometheus(contentType?) {
  const registry = new Registry(contentType);
  const read = async () => {
    const lines = (await registry.metrics()).split('\n').filter((line) => /^\w/.test(line));
    return Object.fromEntries(
      lines.map((line) => [
        line.replace(/ \S+$/, '').replaceAll('"', ''),
        Number(line.split(' ').at(-1)),
      ]),
    );
  };
  return { target: registry, read };
}

class ManualReader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

export function openTelemetry() {
  const reader = new ManualReader();
  const collect = async () => {
    const { resourceMetrics, errors } = await reader.collect();
    if (errors.length > 0) throw errors[0];
    return resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
  };
  const read = async () =>
    Object.fromEntries(
      (await collect()).flatMap(({ descriptor, dataPoints }) =>
        dataPoints.map(({ attributes, value }) => [
          `${descriptor.name}{${Object.values(attributes).join()}}`,
          value,
        ]),
      ),
    );
  return { target: new MeterProvider({ readers: [reader] }).getMeter('gvnic'), read, collect };
}
