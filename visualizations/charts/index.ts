// Draws the driver's machines from their definitions, when the package is built.
import { dhcpMachine } from '../../src/host/dhcp/machine.js';
import { deviceMachine } from '../../src/machines/device.js';
import { lifecycleMachine } from '../../src/machines/lifecycle.js';
import { queueMachine } from '../../src/machines/queue.js';
import { releaseMachine } from '../../src/machines/release.js';
import { workerMachine } from '../../src/machines/worker.js';
import { layOutInDetail } from './detail.js';
import type { Figure } from './figure.js';
import { toMermaid } from './mermaid.js';
import { layOutOverview } from './overview/column.js';
import { readMachine, type Chart } from './read.js';
import { toSvg } from './svg.js';

type ChartName = 'lifecycle' | 'queue' | 'release' | 'dhcp' | 'worker' | 'device';
type Drawing = { svg: string; mermaid: string };

export async function drawCharts(): Promise<Record<ChartName, Drawing>> {
  const lifecycle = readMachine(lifecycleMachine);
  const queue = readMachine(queueMachine);
  const release = readMachine(releaseMachine);
  const dhcp = readMachine(dhcpMachine);
  const worker = readMachine(workerMachine);
  const device = readMachine(deviceMachine);
  const overview = layOutOverview(lifecycle, [
    { chart: queue, host: 'nic.running', hasBadges: true },
    { chart: release, host: 'nic.resetting' },
  ]);
  return {
    lifecycle: draw('lifecycle', lifecycle, overview),
    queue: draw('queue', queue, await layOutInDetail(queue)),
    release: draw('release', release, await layOutInDetail(release)),
    dhcp: draw('dhcp', dhcp, await layOutInDetail(dhcp)),
    worker: draw('worker', worker, await layOutInDetail(worker)),
    device: draw('device', device, await layOutInDetail(device)),
  };
}

function draw(name: ChartName, chart: Chart, figure: Figure): Drawing {
  const states = chart.root.children.map(({ key }) => key).join(', ');
  return {
    svg: toSvg(figure, name, `Statechart of the ${name} machine, with the states ${states}`),
    mermaid: toMermaid(chart),
  };
}
