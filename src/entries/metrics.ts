// The entry `gvnic/metrics` gives a NIC's counters to Prometheus or OpenTelemetry. In src/metrics,
// start at catalog.ts, which lists the metrics.
export type { OpenTelemetryMeter } from '../metrics/open-telemetry.js';
export type { PrometheusRegistry } from '../metrics/prometheus.js';
export { registerMetrics, type MetricsOptions } from '../metrics/register.js';
