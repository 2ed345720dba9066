import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import { checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { Collector } from './collector.js';
import { addToMeter, type OpenTelemetryMeter } from './open-telemetry.js';
import { addToRegistry, type PrometheusRegistry } from './prometheus.js';

/** The options of `registerMetrics`. */
export interface MetricsOptions {
  /**
   * The label value that tells this NIC's series from those of other NICs. It must not be empty.
   * Default: `nic.info.device`.
   */
  readonly name?: string | undefined;
}

const collectors = new WeakMap<object, Collector>();

/**
 * Publishes a NIC's counters, state, link, resets and backpressure as metrics, in a prom-client
 * registry or an OpenTelemetry meter. Returns a function that removes the NIC's series.
 *
 * The values are read at each scrape, so metrics add no cost per packet. A closed NIC keeps its
 * last values. Throws `busy` if an open NIC is already registered there under the same name, and
 * `invalid-option` if `to` is neither a registry nor a meter.
 *
 * @example
 * import { register } from 'prom-client';
 * registerMetrics(nic, register);
 */
export function registerMetrics(
  nic: Nic,
  to: PrometheusRegistry | OpenTelemetryMeter,
  options: MetricsOptions = {},
): () => void {
  supervisorOf('registerMetrics', nic);
  checkKeys('registerMetrics', options, ['name']);
  const { name = nic.info.device } = options;
  if (typeof name !== 'string' || name === '')
    throw invalidOption('name', name, "text, such as 'uplink'");
  const collector = collectors.get(to) ?? new Collector();
  if ('registerMetric' in Object(to)) addToRegistry(to as PrometheusRegistry, collector);
  else if (!('createObservableCounter' in Object(to))) {
    throw new GvnicError(
      'invalid-option',
      "registerMetrics takes a Registry of prom-client, such as its export register, or a Meter of OpenTelemetry, from getMeter('gvnic').",
    );
  } else if (!collectors.has(to)) addToMeter(to as OpenTelemetryMeter, collector);
  collectors.set(to, collector);
  return collector.add(nic, name);
}
