import { afterEach, describe, expect, test } from 'vitest';
import { openNic } from 'gvnic';
import { openBridge, openHost } from 'gvnic/host';
import { ifaceWire, serveModel, tapWire } from 'gvnic/model';
import { rig } from '../../support/rig.js';

describe.each([
  ['bun', 'Bun'],
  ['deno', 'Deno'],
])('where process.versions has %s', (key, name) => {
  afterEach(() => void Reflect.deleteProperty(process.versions, key));

  test.each([
    ['a server', () => serveModel('/nonexistent/gvnic.sock')],
    ['a served device', () => openNic('vfio-user:/nonexistent/gvnic.sock')],
    ['an interface', () => ifaceWire('nonexistent0')],
    // No TAP can have this name, so a failure of the check makes none on this machine.
    ['a TAP', () => tapWire('lo')],
    ['a bridge', (nic) => openBridge(nic, { tap: 'lo' })],
    ['a host with a TAP', (nic) => openHost(nic, { tap: 'lo' })],
  ])('%s is unsupported', async (_, open) => {
    const { nic } = await rig();
    process.versions[key] = '1.0.0';
    await expect(open(nic)).rejects.toMatchObject({
      code: 'unsupported',
      message: expect.stringContaining(`this is ${name}. Run the program with Node.`),
    });
  });
});
