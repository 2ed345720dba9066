import { formats } from 'gvnic';
import { expect, test } from 'vitest';
import { lacks, noTap } from './needs.js';
import { inNamespace } from './network/namespace.js';

const cannotRun = noTap || lacks('dnsmasq', 'ip', 'ss', 'ping');

const answered = {
  near: ['3 received', 'hello from 192.0.2.1'],
  far: ['3 received', 'hello from 198.51.100.1'],
  states: ['bound', 'renewing', 'bound'],
  dropped: { malformed: 0, badChecksum: 0, unreachable: 0 },
  violations: [],
};
const throughGateway = { destination: '0.0.0.0/0', gateway: '192.0.2.1' };

test.skipIf(cannotRun).concurrent.each(formats)(
  'takes and renews a lease, and answers the kernel (%s) (needs root, dnsmasq, ip, ss and ping)',
  async (format) => {
    expect(await inNamespace('lease.js', format)).toMatchObject({
      ...answered,
      config: {
        address: '192.0.2.50',
        prefixLength: 24,
        routes: [{ destination: '192.0.2.0/24' }, throughGateway],
      },
    });
  },
);

test
  .skipIf(cannotRun)
  .concurrent(
    'does the same with a /32, classless routes and an MTU (needs root, dnsmasq, ip, ss and ping)',
    async () => {
      const options = [
        '1,255.255.255.255',
        '3,192.0.2.99',
        '26,1460',
        '121,192.0.2.1/32,0.0.0.0,0.0.0.0/0,192.0.2.1',
      ];
      expect(await inNamespace('lease.js', 'gqi-qpl', ...options)).toMatchObject({
        ...answered,
        config: {
          prefixLength: 32,
          mtu: 1460,
          routes: [{ destination: '192.0.2.1/32' }, throughGateway],
        },
      });
    },
  );

test.skipIf(cannotRun).concurrent.each([
  ['refuses', ['--dhcp-authoritative'], ['backingOff', 'selecting', 'requesting']],
  ['ignores', [], []],
])(
  'follows its link to a network whose server %s the old lease (needs root, dnsmasq, ip, ss and ping)',
  async (_, flags, between) => {
    expect(await inNamespace('move.js', ...flags)).toEqual({
      stayed: { address: '192.0.2.50', states: ['rebooting', 'bound'] },
      moved: { address: '198.51.100.50', states: ['rebooting', ...between, 'bound'] },
      ping: '1 received',
    });
  },
);
