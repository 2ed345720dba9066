// A host and a bridge that share their NIC with this namespace's kernel.
import { execSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mapAsync, openNic } from 'gvnic';
import { openBridge, openHost } from 'gvnic/host';
import { createModel, openNicOn } from 'gvnic/model';
import { buildEcho, buildTcp, buildUdp, headersOf, summarize } from 'gvnic/packet';
import { messageOf, runCase, silenceIpv6 } from './sides.js';
import { linkOf, run, until } from './tools.js';

silenceIpv6();
const model = createModel({ wire: 'none', mtu: 1500 });
const nic = await openNic(model);
const sent = [];
model.sent$.subscribe((frame) => headersOf(frame).ip && sent.push(frame));
const warnings = [];
process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));
const peer = { mac: '02:00:00:00:00:01', ip: '192.0.2.1', port: 4000 };
const own = { mac: nic.info.mac, ip: '192.0.2.2', port: 7 };

async function configure() {
  await run('ip link set lo up');
  await run('ip address add 192.0.2.2/24 dev gv0');
  await run(`ip neighbour add 192.0.2.1 lladdr ${peer.mac} dev gv0`);
}

/** The two fragments of a datagram that has `number` in its first byte. */
function fragments(number) {
  const whole = buildUdp({ from: peer, to: own, payload: new Uint8Array(2000).fill(number) });
  return [0, 1480].map((offset) => {
    const frame = Buffer.concat([
      whole.subarray(0, 34),
      whole.subarray(34 + offset, 34 + offset + 1480),
    ]);
    [frame.length - 14, number, offset ? offset / 8 : 0x2000, 0x4011, 0].forEach((word, at) =>
      frame.writeUint16BE(word, 16 + 2 * at),
    );
    let sum = 0;
    for (let at = 14; at < 34; at += 2) sum += frame.readUint16BE(at);
    frame.writeUint16BE(0xffff - (sum % 0xffff), 24);
    return frame;
  });
}

await runCase({
  async forged() {
    const host = await openHost(nic, { tap: 'gv0' });
    await configure();
    await until('the host has the address', () => host.config);
    const socket = host.udp(7);
    void socket.sendAll(socket.datagrams$);
    for (const from of [own, { ...own, mac: peer.mac }, peer])
      model.inject(buildUdp({ from, to: own }));
    await until('the true datagram is echoed', () => sent.length > 0);
    const { datagramsReceived, dropped, kernel } = host.stats();
    await nic.close();
    return [datagramsReceived, dropped.malformed, kernel.toKernel];
  },

  async addresses() {
    const host = await openHost(nic, { tap: 'gv0' });
    const seen = [];
    host.addresses$.subscribe((addresses) => seen.push(addresses.join(' ')));
    const socket = host.udp(7);
    const datagram = { data: new Uint8Array(1), address: '198.51.100.1', port: 9 };
    const early = [host.config ?? null, await messageOf(socket.send(datagram))];
    await configure();
    await until('the host has the address', () => seen.length === 2);
    // The host must not need a turn of the event loop to see these.
    execSync('ip route add default via 192.0.2.1; ip link set gv0 mtu 1400');
    await socket.send(datagram);
    const { config } = host;
    const gateway = await host.resolve('203.0.113.9');
    await run('ip address delete 192.0.2.2/24 dev gv0');
    await until('the host has lost the address', () => seen.length === 3);
    host.close();
    const isTapGone = !(await run('ip link')).includes('gv0');
    await nic.close();
    return { early, seen, config, gateway, sent: sent.map(summarize), isTapGone, warnings };
  },

  async paths() {
    const host = await openHost(nic, { tap: 'gv0' });
    await configure();
    const socket = host.udp(7, { fragment: true });
    const echoing = socket.sendAll(socket.datagrams$);
    const stranger = { ...peer, ip: '203.0.113.9' };
    for (let count = 0; count < 100; count++)
      model.inject(buildUdp({ from: count % 2 ? peer : stranger, to: own }));
    await until('the echoes leave', () => sent.length === 100);
    const { rx, tx } = (await linkOf('gv0')).stats64;
    for (const frame of fragments(1)) model.inject(frame);
    await until('the long echo leaves', () => sent.length === 102);
    const local = createSocket('udp4');
    local.send('local', 7, '192.0.2.2');
    const [reply] = await once(local, 'message');
    const other = createSocket('udp4').bind(9);
    await once(other, 'listening');
    const busy = await messageOf(Promise.resolve().then(() => host.udp(9)));
    const { datagramsReceived, datagramsSent, kernel } = host.stats();
    socket.close();
    model.inject(buildUdp({ from: peer, to: own }));
    await until('the kernel refuses the closed port', () => sent.length === 103);
    for (const each of [local, other]) each.close();
    await nic.close();
    return {
      overTap: rx.packets + tx.packets,
      reply: String(reply),
      busy,
      datagramsReceived,
      datagramsSent,
      kernel,
      summary: await echoing,
      last: summarize(sent.at(-1)),
    };
  },

  async slowConsumer() {
    const host = await openHost(nic, { tap: 'gv0' });
    await configure();
    let resolve;
    const promise = new Promise((done) => (resolve = done));
    const numbers = [];
    const slow = async ({ data }) => numbers.push(await promise.then(() => data[0]));
    host
      .udp(7)
      .datagrams$.pipe(mapAsync(slow, { limit: 4 }))
      .subscribe();
    for (let number = 0; number < 50; number++)
      for (const frame of fragments(number)) model.inject(frame);
    await until('the kernel has them', () => host.stats().kernel.toKernel === 100);
    await run('true');
    const whileStuck = host.stats().datagramsReceived;
    resolve();
    await until('all are handled', () => numbers.length === 50);
    await nic.close();
    return { whileStuck, numbers };
  },

  async filteredBridge(kind) {
    const filter = kind === 'function' ? (frame) => !headersOf(frame).udp : 'not udp port 7';
    const bridge = await openBridge(nic, { tap: 'gv0', filter });
    await configure();
    for (const frame of [buildUdp({ from: peer, to: own }), buildEcho({ from: peer, to: own })])
      model.inject(frame);
    await until('the kernel answers', () => sent.length > 0);
    const { toKernel } = bridge.stats();
    await nic.close();
    return { toKernel, sent: sent.map(summarize), warnings };
  },

  async cwr(rsc) {
    await nic.configure({ rsc: rsc === 'true' });
    const bridge = await openBridge(nic, { tap: 'gv0' });
    // A wire on the TAP cuts whatever the bridge merged, as the kernel would to forward it.
    const tap = await openNicOn('iface:gv0');
    const flags = [];
    tap.nic.packets$.subscribe((packet) => flags.push(String(headersOf(packet).tcp.flags)));
    const payload = new Uint8Array(1000);
    for (const index of [0, 1, 2, 3, 4])
      model.inject(
        buildTcp({
          from: peer,
          to: own,
          payload,
          sequence: 1000 * index,
          flags: index < 3 ? ['ack', 'cwr'] : ['ack'],
        }),
      );
    await until('the segments cross', () => flags.length === 5);
    const { toKernel } = bridge.stats();
    await Promise.all([tap.close(), nic.close()]);
    return { flags: flags.join(' '), toKernel };
  },

  async multiQueue() {
    await run('ip tuntap add gv0 mode tap multi_queue');
    await openBridge(nic, { tap: 'gv0' });
    const second = await messageOf(openBridge(nic, { tap: 'gv0' }));
    await configure();
    model.inject(buildEcho({ from: peer, to: own }));
    await until('the kernel answers', () => sent.length > 0);
    await nic.close();
    return { second, replies: sent.length };
  },

  async twoStacks() {
    await openBridge(nic, { tap: 'gv0' });
    await configure();
    const host = await openHost(nic, { address: '192.0.2.2/24' });
    model.inject(buildUdp({ from: peer, to: own }));
    await until('the host has seen the datagram', () => host.stats().dropped.noListener === 1);
    await nic.close();
    return { warnings, errorsSent: host.stats().errorsSent };
  },
});
