// Works out which state and which transition the device's statechart highlights.
import { deviceMachine } from '../../../src/machines/device.js';
import { isWithin, readMachine, withDescendants } from '../../charts/read.js';
import type { ChartState } from './chart.js';

const { root, transitions } = readMachine(deviceMachine);
const pathOfState = new Map(withDescendants(root).map(({ key, path }) => [key, path]));

export function deviceChartOf(state: string | undefined, previous: string | undefined): ChartState {
  const [from, to] = [previous, state].map((key) => pathOfState.get(key ?? ''));
  // A state's own transitions come after its parent's, and take precedence over them.
  const edge =
    from && to
      ? transitions.findLast((each) => isWithin(from, each.from) && isWithin(to, each.to))
      : undefined;
  return { active: to ? [to] : [], queues: new Map(), lastEdge: edge && `${edge.from} ${edge.to}` };
}
