// The host's link goes down twice. It comes back to the same dnsmasq, and then to another network's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openNic } from 'gvnic';
import { openHost } from 'gvnic/host';
import { createModel, tapWire } from 'gvnic/model';
import { filter, firstValueFrom, skip, takeWhile, toArray } from 'rxjs';
import { run, until } from './tools.js';

const model = createModel({ wire: await tapWire('t0') });
const nic = await openNic(model, { mtu: 1500 });

async function serve(subnet) {
  await run('ip address flush dev t0');
  await run(`ip address add ${subnet}.1/24 dev t0`);
  const flags = `--no-daemon --conf-file=/dev/null --port=0 --no-ping --leasefile-ro --interface=t0 --dhcp-range=${subnet}.50,${subnet}.50,1h`;
  const server = spawn('dnsmasq', [...flags.split(' '), ...process.argv.slice(2)], {
    stdio: 'ignore',
  });
  await until('dnsmasq listens', () => run('ss -Huln sport = :67'));
  return server;
}

let dnsmasq = await serve('192.0.2');
const host = await openHost(nic);

async function replug() {
  model.fault({ type: 'link-down' });
  await firstValueFrom(nic.link$.pipe(filter((up) => !up)));
  const changes$ = host.dhcpState$.pipe(
    skip(1),
    takeWhile((state) => state !== 'bound', true),
    toArray(),
  );
  const changes = firstValueFrom(changes$);
  model.fault({ type: 'link-up' });
  return { states: await changes, address: host.config.address };
}

const stayed = await replug();
dnsmasq.kill();
await once(dnsmasq, 'exit');
dnsmasq = await serve('198.51.100');
const moved = await replug();
const [ping] = /\d+ received/.exec(await run(`ping -c 1 ${moved.address}`));

dnsmasq.kill();
await nic.close();
await model.close();
console.log(JSON.stringify({ stayed, moved, ping }));
