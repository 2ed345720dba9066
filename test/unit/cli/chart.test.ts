import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { AnyStateNode } from 'xstate';
import { dhcpMachine } from '../../../src/host/dhcp/machine.js';
import { deviceMachine } from '../../../src/machines/device.js';
import { lifecycleMachine } from '../../../src/machines/lifecycle.js';
import { queueMachine } from '../../../src/machines/queue.js';
import { releaseMachine } from '../../../src/machines/release.js';
import { workerMachine } from '../../../src/machines/worker.js';
import { runCli } from '../../support/cli.js';

async function chart(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await runCli(['chart', ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

function statesIn(node: AnyStateNode): AnyStateNode[] {
  return Object.values(node.states).flatMap((child) => [child, ...statesIn(child)]);
}

function pathOf(node: AnyStateNode, depth = Infinity): string {
  return [node.machine.id, ...node.path.slice(0, depth)].join('.');
}

function targetsOf(node: AnyStateNode): AnyStateNode[] {
  const transitions = [...[...node.transitions.values()].flat(), ...(node.always ?? [])];
  return transitions.flatMap(({ target }) => target ?? []);
}

function temporaryDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'gvnic-chart-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

describe.each<[string, AnyStateNode, AnyStateNode[]]>([
  ['lifecycle', lifecycleMachine.root, [queueMachine.root, releaseMachine.root]],
  ['queue', queueMachine.root, []],
  ['release', releaseMachine.root, []],
  ['dhcp', dhcpMachine.root, []],
  ['worker', workerMachine.root, []],
  ['device', deviceMachine.root, []],
])('the %s chart', (name, root, actors) => {
  test('is up to date in the docs', async () => {
    const file = `docs/diagrams/${name}.svg`;
    const saved = readFileSync(new URL(`../../../${file}`, import.meta.url), 'utf8');
    const remedy = `npm run build && node dist/cli/main.js chart ${name} --out ${file}`;
    expect(saved === (await chart(name)), `${file} is stale. Run: ${remedy}`).toBe(true);
  });

  test('has every state once as SVG', async () => {
    const drawn = [...(await chart(name)).matchAll(/class="state" data-state="(.*?)"/g)];
    const states = [...statesIn(root), ...actors, ...actors.flatMap(statesIn)];
    expect(drawn.map(([, path]) => path!).sort()).toEqual(states.map((s) => pathOf(s)).sort());
  });

  test('has every state as Mermaid', async () => {
    const text = await chart(name, '--as', 'mermaid');
    const declared = [...text.matchAll(/state ".*" as (\w+)/g)].map(([, id]) => id);
    expect(declared).toEqual(statesIn(root).map((state) => pathOf(state).replaceAll('.', '_')));
  });
});

test('the lifecycle has an edge wherever a transition joins two top-level states', async () => {
  const expected = statesIn(lifecycleMachine.root)
    .flatMap((state) => targetsOf(state).map((target) => [pathOf(state, 1), pathOf(target, 1)]))
    .filter(([from, to]) => from !== to)
    .map((ends) => ends.join(' '));
  const edges = (await chart()).matchAll(/data-from="(nic\.\w+)" data-to="(nic\.\w+)"/g);
  const drawn = [...edges].map(([, from, to]) => `${from} ${to}`);
  expect(drawn).toContain('nic.running nic.resetting');
  expect(new Set(drawn)).toEqual(new Set(expected));
});

test.each([
  ['queue.svg', [], 'svg'],
  ['queue.mmd', [], 'mermaid'],
  ['queue.mmd', ['--as', 'svg'], 'svg'],
])('--out %s with %j writes %s', async (name, flags, format) => {
  const file = join(temporaryDirectory(), name);
  expect(await chart('queue', '--out', file, ...flags)).toBe('');
  expect(readFileSync(file, 'utf8')).toBe(await chart('queue', '--as', format));
});

test.each([
  ['nic', /lifecycle, queue, release, dhcp/],
  ['--as png', /svg, mermaid/],
])('"gvnic chart %s" is wrong usage, and lists the choices', async (line, choices) => {
  const outcome = await runCli(['chart', ...line.split(' ')]);
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(choices) });
});

test('a file that cannot be written is a failure', async () => {
  const file = join(temporaryDirectory(), 'missing', 'chart.svg');
  expect(await runCli(['chart', '--out', file])).toMatchObject({
    code: 1,
    stderr: `gvnic: Cannot write ${file}: its directory does not exist. Create that first.\n`,
  });
});
