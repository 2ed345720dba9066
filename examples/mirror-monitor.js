// Watches mirrored traffic, which arrives in VXLAN, Geneve or GRE. It serves the NIC's metrics to
// Prometheus at /metrics, and the busiest mirrored flows as JSON at /flows.
//
//   npm install prom-client
//   node mirror-monitor.js file:mirrored.pcap
//   sudo node mirror-monitor.js iface:eth0 9464
import { createServer } from 'node:http';
import { pathToFileURL } from 'node:url';
import { registerMetrics } from 'gvnic/metrics';
import { openNicOn } from 'gvnic/model';
import { decapsulate, flowKey } from 'gvnic/packet';
import { filter, map } from 'rxjs';

const MAX_FLOWS = 100_000;

/** `metrics` is a prom-client registry or an OpenTelemetry meter. Returns the ten busiest flows. */
export function monitor(nic, metrics) {
  registerMetrics(nic, metrics);
  const flows = new Map();
  nic.packets$.pipe(map(decapsulate), filter(Boolean)).subscribe((frame) => {
    const flow = flowKey(frame, { symmetric: true }) ?? 'not IP';
    const { packets, bytes } = flows.get(flow) ?? { packets: 0, bytes: 0 };
    // A Map keeps its order of insertion, so its first flow is then the one that is idle longest.
    flows.delete(flow);
    flows.set(flow, { flow, packets: packets + 1, bytes: bytes + frame.length });
    if (flows.size > MAX_FLOWS) flows.delete(flows.keys().next().value);
  });
  return () => [...flows.values()].sort((a, b) => b.bytes - a.bytes).slice(0, 10);
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  const [where = 'none', port = 9464] = process.argv.slice(2);
  const { register } = await import('prom-client');
  const { nic } = await openNicOn(where);
  const busiest = monitor(nic, register);
  const server = createServer(async ({ url }, response) => {
    response.setHeader(
      'content-type',
      url === '/flows' ? 'application/json' : register.contentType,
    );
    response.end(url === '/flows' ? JSON.stringify(busiest()) : await register.metrics());
  });
  server.listen(port, '127.0.0.1', () =>
    console.log(`http://127.0.0.1:${server.address().port}/metrics`),
  );
}
