// A UDP echo server and its client: two hosts, on two software gVNICs with a cable between them.
import { openNic } from 'gvnic';
import { openHost } from 'gvnic/host';
import { createModel } from 'gvnic/model';
import { count, firstValueFrom, take } from 'rxjs';

const DATAGRAMS = 100_000;

// The cable loses nothing: a frame waits in its sender until the other end has room for it.
const ports = [];
const cableEnd = (side) => (port) => {
  ports[side] = port;
  return {
    carry: (frame) => ports[1 - side]?.offer(frame) ?? true,
    onRoom: () => ports[1 - side]?.resume(),
  };
};

const serverNic = await openNic(createModel({ wire: cableEnd(0), mac: '02:00:00:00:00:01' }));
const clientNic = await openNic(createModel({ wire: cableEnd(1), mac: '02:00:00:00:00:02' }));
const server = await openHost(serverNic, { address: '192.0.2.1/24' });
const client = await openHost(clientNic, { address: '192.0.2.2/24' });

// The whole server. When it cannot send fast enough, it stops receiving.
const echo = server.udp(7);
const serving = echo.sendAll(echo.datagrams$, { undeliverable: 'drop' });

const socket = client.udp();
const toServer = (data) => ({ data, address: server.config.address, port: echo.port });

const reply = firstValueFrom(socket.datagrams$);
await socket.send(toServer(new TextEncoder().encode('hello')));
const { data, address, port } = await reply;
console.log(`${address}:${port} says ${new TextDecoder().decode(data)}`);

function* flood() {
  const datagram = toServer(new Uint8Array(64));
  for (let sent = 0; sent < DATAGRAMS; sent++) yield datagram;
}
const start = performance.now();
const echoes = firstValueFrom(socket.datagrams$.pipe(take(DATAGRAMS), count()));
const { sent } = await socket.sendAll(flood());
console.log(`${sent} sent, ${await echoes} echoed in ${Math.round(performance.now() - start)} ms`);

// Closing a NIC ends its host, and the host's sockets.
await Promise.all([clientNic.close(), serverNic.close(), serving]);
