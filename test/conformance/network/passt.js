// The host on a stream wire to passt. Both run as nobody, and the only interface leads nowhere.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync } from 'node:fs';
import { openHost } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import { firstValueFrom } from 'rxjs';
import { makePair, messageOf, silenceIpv6 } from './sides.js';
import { run, until } from './tools.js';

const SOCKET = '/run/wire/passt.sock';

silenceIpv6();
await makePair();
await run('ip link set lo up');
await run('ip address add 192.0.2.2/24 dev near');
await run('ip route add default via 192.0.2.1');
mkdirSync('/run/wire');
chmodSync('/run/wire', 0o777);
// The project may be in a folder that only root can read, so load all of it first.
await (await openNicOn('none')).close();
process.setgroups([]);
process.setgid(65_534);
process.setuid(65_534);

const passt = spawn('passt', ['--foreground', '--quiet', '--ipv4-only', '--socket', SOCKET], {
  stdio: ['ignore', 'ignore', 'inherit'],
});
// The socket's file is there before passt listens on it. The flag is the kernel's __SO_ACCEPTCON.
const listening = new RegExp(` 00010000 .* ${SOCKET}$`, 'm');
await until('passt listens', () => listening.test(readFileSync('/proc/net/unix', 'utf8')));
const { nic, wireEnded, close } = await openNicOn(`stream:${SOCKET}`);
const host = await openHost(nic);
const { config } = host;

// passt takes the gateway's address to mean its own loopback.
const echo = createSocket('udp4').bind(7007, '127.0.0.1');
echo.on('message', (data, from) => echo.send(data, from.port, from.address));
await once(echo, 'listening');
const socket = host.udp();
const reply = firstValueFrom(socket.datagrams$);
await socket.send({ data: Buffer.from('hello'), address: '192.0.2.1', port: 7007 });
const echoed = Buffer.from((await reply).data).toString();
echo.close();

passt.kill('SIGKILL');
const ending = await messageOf(wireEnded);
await close();
console.log(JSON.stringify({ user: process.getuid(), config, echoed, ending }));
