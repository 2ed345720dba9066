// Draws the driver's machines from their definitions, when the package is built.
import type { AnyStateMachine } from 'xstate';
import { dhcpMachine } from '../../src/host/dhcp/machine.js';
import { lifecycleMachine } from '../../src/machines/lifecycle.js';
import { queueMachine } from '../../src/machines/queue.js';
import { releaseMachine } from '../../src/machines/release.js';
import { toMermaid } from './mermaid.js';
import { readMachine, withDescendants } from './read.js';

type Drawing = { svg: string; mermaid: string };

export async function drawCharts(): Promise<
  Record<'lifecycle' | 'queue' | 'release' | 'dhcp', Drawing>
> {
  return {
    lifecycle: draw(lifecycleMachine, queueMachine, releaseMachine),
    queue: draw(queueMachine),
    release: draw(releaseMachine),
    dhcp: draw(dhcpMachine),
  };
}

function draw(machine: AnyStateMachine, ...actors: AnyStateMachine[]): Drawing {
  const boxes = [machine, ...actors]
    .flatMap((each) => withDescendants(readMachine(each).root).slice(1))
    .map(({ path }, index) => {
      const [x, y] = [10 + (index % 3) * 250, 10 + Math.floor(index / 3) * 40];
      const badge = path.startsWith('queue.')
        ? `<text class="badge" x="${x + 170}" y="${y + 20}"></text>`
        : '';
      return `<g class="state" data-state="${path}"><rect x="${x}" y="${y}" width="240" height="30" fill="none" stroke="gray"/><text x="${x + 6}" y="${y + 20}" font-size="11">${path}</text>${badge}</g>`;
    });
  return {
    svg: `<svg xmlns="http://www.w3.org/2000/svg" class="statechart" role="img" aria-label="Statechart" viewBox="0 0 760 780" width="760" height="780">${boxes.join('\n')}</svg>\n`,
    mermaid: toMermaid(readMachine(machine)),
  };
}
