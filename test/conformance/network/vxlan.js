// Pings the kernel through its own VXLAN device, and decapsulates the reply.
import { openNicOn } from 'gvnic/model';
import { buildEcho, decapsulate, encapsulate, headersOf, summarize } from 'gvnic/packet';
import { filter, firstValueFrom, timeout } from 'rxjs';
import { makePair } from './sides.js';
import { linkOf, run } from './tools.js';

const [network] = process.argv.slice(2);
const [theirs, ours] = [`${network}1`, `${network}2`];
await makePair();
const { nic, close } = await openNicOn('iface:near');
const { mac } = nic.info;
await run(
  `ip address add ${theirs}/24 dev far ${network.includes(':') ? 'nodad' : 'scope global'}`,
);
await run(`ip neighbour add ${ours} lladdr ${mac} dev far`);
await run(`ip link add vx0 type vxlan id 42 local ${theirs} remote ${ours} dstport 4789`);
await run('ip address add 172.16.0.1/24 dev vx0');
await run('ip link set vx0 up');
await run(`ip neighbour add 172.16.0.2 lladdr ${mac} dev vx0`);

const isReply = (packet) => headersOf(decapsulate(packet) ?? packet).icmp?.echo?.kind === 'reply';
const replying = firstValueFrom(nic.packets$.pipe(filter(isReply), timeout(10_000)));
const ping = buildEcho({
  from: { mac, ip: '172.16.0.2' },
  to: { mac: (await linkOf('vx0')).address, ip: '172.16.0.1' },
  id: 7,
  payload: 'hello',
});
const to = { mac: (await linkOf('far')).address, ip: theirs };
await nic.send(encapsulate(ping, { tunnel: 'vxlan', vni: 42, from: { mac, ip: ours }, to }));
const reply = await replying;
await close();
console.log(
  JSON.stringify({ vni: headersOf(reply).vxlan.vni, reply: summarize(decapsulate(reply)) }),
);
