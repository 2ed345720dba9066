// What the kernel sees of a bridge whose NIC stalls, loses its link and is given too much.
import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { openNic } from 'gvnic';
import { openBridge } from 'gvnic/host';
import { createModel } from 'gvnic/model';
import { linkOf, run, until } from './tools.js';

const FLOOD = 900;

writeFileSync('/proc/sys/net/ipv6/conf/default/disable_ipv6', '1');
const model = createModel({ wire: 'none', mac: '02:00:00:00:00:07' });
const nic = await openNic(model, { mtu: 1460, txRingSize: 64, txTimeoutMs: Infinity });
const bridge = await openBridge(nic, { tap: 'gv0' });
const { address, mtu } = await linkOf('gv0');
const carrier = (up) =>
  until(
    `the carrier is ${up}`,
    async () => (await linkOf('gv0')).operstate === (up ? 'UP' : 'DOWN'),
  );
model.fault({ type: 'link-down' });
await carrier(false);
model.fault({ type: 'link-up' });
await carrier(true);

await nic.configure({ mtu: 1400 });
await until('the MTU follows', async () => (await linkOf('gv0')).mtu === 1400);

await run('ip link set gv0 mtu 2000');
await run('ip address add 192.0.2.2/24 dev gv0');
await run('ip neighbour add 192.0.2.1 lladdr 02:00:00:00:00:01 dev gv0');
const socket = createSocket('udp4');
const send = (length) =>
  new Promise((resolve) => socket.send(Buffer.alloc(length), 9, '192.0.2.1', resolve));
await send(1900);

model.fault({ type: 'stall-wire' });
for (let count = 0; count < FLOOD; count++) await send(10);
await until('TX pushes back', () => nic.stats().tx.waiting >= 256);
await linkOf('gv0');
const takenWhileStalled = bridge.stats().toNic;
model.fault({ type: 'resume-wire' });
await until('the flood has left', () => model.stats().transmitted === FLOOD);
socket.close();

await run('ip link delete gv0');
const ending = await bridge.done.catch((error) => error.message);
await nic.close();
console.log(JSON.stringify({ address, mtu, takenWhileStalled, stats: bridge.stats(), ending }));
