// The host on a model whose wire is a TAP, with dnsmasq and the kernel at the other end.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { openNic } from 'gvnic';
import { openHost } from 'gvnic/host';
import { createModel, tapWire } from 'gvnic/model';
import { firstValueFrom, takeWhile, toArray } from 'rxjs';
import { run, until } from './tools.js';

const [format, ...dhcpOptions] = process.argv.slice(2);
const model = createModel({ format, wire: await tapWire('t0') });
const nic = await openNic(model, { mtu: 1500 });
await run('ip address add 192.0.2.1/24 dev t0');
await run('ip link set lo up');
// An address that the host can reach only through its gateway.
await run('ip address add 198.51.100.1/32 dev lo');

const flags = `--no-daemon --conf-file=/dev/null --port=0 --no-ping --leasefile-ro --interface=t0 --dhcp-range=192.0.2.50,192.0.2.50,2m --dhcp-option=option:T1,3`;
const dnsmasq = spawn(
  'dnsmasq',
  [...flags.split(' '), ...dhcpOptions.map((option) => `--dhcp-option=${option}`)],
  { stdio: 'ignore' },
);
await until('dnsmasq listens', () => run('ss -Huln sport = :67'));

const host = await openHost(nic);
const { config } = host;
const renewal = firstValueFrom(
  host.dhcpState$.pipe(
    takeWhile((state, index) => index === 0 || state !== 'bound', true),
    toArray(),
  ),
);
const echo = host.udp(7);
void echo.sendAll(echo.datagrams$);

async function exchange(from) {
  // One at a time: with more, ping waits only two round trips for the last reply.
  let received = 0;
  for (let count = 0; count < 3; count++) {
    const ping = await run(`ping -c 1 -s 1001 -I ${from} ${config.address}`);
    received += Number(/(\d+) received/.exec(ping)[1]);
  }
  const socket = createSocket('udp4').bind(0, from);
  socket.send(`hello from ${from}`, 7, config.address);
  const [reply] = await once(socket, 'message');
  socket.close();
  return [`${received} received`, String(reply)];
}
const near = await exchange('192.0.2.1');
await nic.reset();
const far = await exchange('198.51.100.1');
const states = await renewal;

dnsmasq.kill();
await nic.close();
await model.close();
console.log(
  JSON.stringify({
    config,
    near,
    far,
    states,
    dropped: host.stats().dropped,
    violations: model.violations,
  }),
);
