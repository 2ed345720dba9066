import { catalog } from './catalog.js';
import type { Collector } from './collector.js';

/** The part of prom-client's `Registry` that gvnic uses. */
export interface PrometheusRegistry {
  /** Adds a metric to the registry. */
  registerMetric(metric: never): void;
  /** Returns the registered metric with this name, or undefined. */
  getSingleMetric(name: string): unknown;
}

/** Registers the metrics that the registry lacks, as after its `clear`. They are read at each scrape. */
export function addToRegistry(registry: PrometheusRegistry, collector: Collector): void {
  for (const metric of catalog) {
    if (
      (registry.getSingleMetric(metric.prometheus) as { collector?: unknown })?.collector ===
      collector
    )
      continue;
    const described = {
      name: metric.prometheus,
      help: metric.help,
      type: metric.type === 'counter' ? 'counter' : 'gauge',
      aggregator: 'sum',
    };
    const registered = {
      ...described,
      collector,
      // For OpenMetrics, the registry takes `_total` off `name`, and expects to get that name back.
      get: async (): Promise<object> => ({
        ...described,
        name: registered.name,
        values: collector.read(metric).map(([value, labels]) => ({ value, labels })),
      }),
      // `resetMetrics` calls this. The figures belong to the NIC, and do not start again.
      reset(): void {},
    };
    registry.registerMetric(registered as never);
  }
}
