// Paths from xstate/graph, each followed by a real driver on a model.
import { describe, expect, test } from 'vitest';
import { lifecycleMachine } from '../../../src/machines/lifecycle.js';
import { queueMachine } from '../../../src/machines/queue.js';
import { releaseMachine } from '../../../src/machines/release.js';
import { statesOf, transitionsOf } from './paths/chart.js';
import { lifecyclePaths } from './paths/lifecycle.js';
import { queuePaths } from './paths/queue.js';
import { releasePaths } from './paths/release.js';
import { Run } from './paths/run.js';

// Between them, every step of bring-up has a command to refuse, and the NIC's clock is read.
const gqi = { format: 'gqi-qpl', rssTable: [0] };
const dqo = { format: 'dqo-rda', rssTable: [0], timestamps: true };

const visited = new Set();

/** A test for each path. `reach` brings the driver to where paths start, and gives their actor. */
function followEach(paths, options, reach) {
  test.for(paths.map(({ name, steps }) => [name, steps]))('%s', async ([, steps]) => {
    const run = new Run(options);
    await run.follow(await reach(run), steps);
    // Before closing: what only the tidying up passes through was not checked against a plan.
    for (const name of run.visited) visited.add(name);
    await run.close();
  });
}

const gqiPaths = lifecyclePaths(gqi);
const dqoPaths = lifecyclePaths(dqo).filter((path) =>
  gqiPaths.every(({ name }) => name !== path.name),
);
const stepsTo = (start) => gqiPaths.find(({ name }) => name.startsWith(start)).steps;

describe('the lifecycle in GQI', () => followEach(gqiPaths, gqi, (run) => run.nic));
describe('what DQO and timestamps add', () => followEach(dqoPaths, dqo, (run) => run.nic));

describe('a TX queue', () =>
  followEach(queuePaths(), gqi, async (run) => {
    await run.follow(run.nic, stepsTo('nic.running.link.unknown: linkUp'));
    return run.child('tx0');
  }));

const releaseAfter = (start) => async (run) => {
  await run.follow(run.nic, stepsTo(start));
  return Object.values(run.nic.getSnapshot().children).find(({ src }) => src === 'release');
};

describe('the reset handshake', () =>
  followEach(releasePaths(), gqi, releaseAfter('running: reset')));

describe('the reset of a device that is still starting', () =>
  followEach(
    releasePaths(true),
    { ...gqi, quirks: ['slow-start'], adminTimeoutMs: 2000 },
    releaseAfter('adminQueueSetup: reset → resetting, reset, in verifyingDriver'),
  ));

// These judge the tests above, so they fail when run without them.
describe.for([lifecycleMachine, queueMachine, releaseMachine])('the paths of $id', (machine) => {
  const unvisited = (names) => names.filter((name) => !visited.has(name));

  test('visit every state', () => {
    expect(unvisited(statesOf(machine))).toEqual([]);
  });

  test('take every transition', () => {
    const names = transitionsOf(machine);
    // Two with one name would vouch for each other.
    expect(new Set(names).size).toBe(names.length);
    expect(unvisited(names)).toEqual([]);
  });
});
