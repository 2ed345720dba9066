// The wire to an interface, on veth pairs.
import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { createCapture, openCapture } from 'gvnic/capture';
import { openNicOn } from 'gvnic/model';
import { headersOf } from 'gvnic/packet';
import { cli, flood, makePair, messageOf, runCase, sendAway, silenceIpv6, start } from './sides.js';
import { linkOf, run, until } from './tools.js';

const example = (name) => fileURLToPath(new URL(`../../../examples/${name}`, import.meta.url));
const detailsOf = async (name) => JSON.parse(await run(`ip -json -details link show ${name}`))[0];

async function listen(name, options) {
  const wired = await openNicOn(`iface:${name}`, options);
  const heard = [];
  wired.nic.packets$.subscribe(({ data }) => heard.push(Buffer.from(data)));
  return { ...wired, heard, hexes: () => heard.map((frame) => frame.toString('hex')) };
}

silenceIpv6();
await makePair();
await runCase({
  async exchange(...hexes) {
    const before = await detailsOf('near');
    const [near, far] = [await listen('near'), await listen('far')];
    const during = (await detailsOf('near')).promiscuity;
    const frames = hexes.map((hex) => Buffer.from(hex, 'hex'));
    await near.nic.sendAll(frames);
    await until('the frames cross', () => far.heard.length >= frames.length);
    // Any echo of its own would have come before this.
    await far.nic.send(frames[0]);
    await until('the answer crosses', () => near.heard.length > 0);
    await Promise.all([near.close(), far.close()]);
    const left = (await linkOf('near')).stats64.tx.packets;
    const after = await detailsOf('near');
    return { far: far.hexes(), near: near.hexes(), left, before, during, after };
  },

  async offloads(file) {
    await sendAway('far');
    await run('ip address add 192.0.2.2/24 dev near');
    const { heard, model, close } = await listen('near', { mtu: 1460 });
    const hash = createHash('sha256');
    const server = createServer((socket) => socket.on('data', (data) => hash.update(data)));
    const udp = createSocket('udp4').bind(9);
    await once(server.listen(9), 'listening');
    const client = `
      const socket = net.connect(9, '192.0.2.2');
      socket.end(Buffer.alloc(2e6).map((_, at) => at % 251)).resume().on('close', () => {
        const udp = dgram.createSocket('udp4');
        udp.send('the end', 9, '192.0.2.2', () => udp.close());
      });`;
    await run('ip -n away route replace 192.0.2.0/24 dev far advmss 1400 mtu 1440');
    spawn('ip', ['netns', 'exec', 'away', process.execPath, '-e', client]);
    await until('the last datagram', () => heard.some((frame) => frame.includes('the end')));
    server.close();
    udp.close();
    await close();
    const writer = await createCapture(file);
    for (const data of heard) await writer.write({ data });
    await writer.close();
    return {
      sent: hash.digest('hex'),
      heard: heard.length,
      onLink: (({ rx, tx }) => rx.packets + tx.packets)((await linkOf('near')).stats64),
      dropped: model.stats().dropped,
    };
  },

  async overflow() {
    const { nic, model, close } = await openNicOn('iface:near');
    nic.packets$.subscribe();
    flood('far', 40_000, 1500);
    const accounted = () => nic.stats().rx.packets + model.stats().dropped.inKernel;
    await until('all are accounted for', () => accounted() >= 40_000);
    await close();
    return { received: nic.stats().rx.packets, dropped: model.stats().dropped };
  },

  async deletedWhileBusy() {
    const { nic, model, wireEnded, close } = await openNicOn('iface:near');
    nic.packets$.subscribe();
    flood('far', 5000, 100);
    execFileSync('ip', ['link', 'delete', 'near']);
    await messageOf(wireEnded);
    await close();
    return { received: nic.stats().rx.packets, dropped: model.stats().dropped };
  },

  async trouble() {
    const [near, far] = [await listen('near'), await listen('far')];
    const frame = new Uint8Array(60).fill(2);
    const counts = () => [near.model.stats().transmitted, near.model.stats().discarded];
    await near.nic.send(new Uint8Array(2000).fill(2));
    const tooLong = counts();
    await run('ip link set far down');
    await near.nic.send(frame);
    const noCarrier = counts();
    await run('ip link set far up');
    await until('it carries again', () => near.nic.send(frame).then(() => far.heard.length));
    // One end is down as it goes, and its socket hears nothing of that.
    await run('ip link set far down');
    await run('ip link delete near');
    const endings = await Promise.all([near, far].map(({ wireEnded }) => messageOf(wireEnded)));
    await Promise.all([near.close(), far.close()]);
    return { tooLong, noCarrier, endings };
  },

  /** `gvnic capture` and tcpdump listen side by side, and the capture is stopped while frames cross. */
  async besideTcpdump(folder, expression, ...hexes) {
    const [ours, theirs] = [`${folder}/ours.pcapng`, `${folder}/theirs.pcap`];
    const tcpdump = spawn('tcpdump', [
      '-Zroot',
      '-Uinear',
      '--immediate-mode',
      '--nano',
      '-w',
      theirs,
      expression,
    ]);
    await once(tcpdump.stderr, 'data');
    const capture = start(
      cli,
      'capture',
      '-i',
      'near',
      '--queues',
      '2',
      '--json',
      '-w',
      ours,
      expression,
    );
    await capture.said('Capturing');
    capture.child.kill('SIGSTOP');
    const { nic, close } = await openNicOn('iface:far');
    for (const hex of hexes) await nic.send(Buffer.from(hex, 'hex'));
    await close();
    capture.child.kill('SIGCONT');
    await until('it has read all', idleness(capture.child.pid));
    for (const child of [capture.child, tcpdump]) child.kill('SIGINT');
    const [{ stdout }] = await Promise.all([capture.outcome, once(tcpdump, 'close')]);
    const read = async (file) => {
      const lines = [];
      for await (const { data, seconds, nanoseconds } of await openCapture(file))
        lines.push([seconds * 1e3 + nanoseconds / 1e6, Buffer.from(data).toString('hex')]);
      return lines.sort(([a], [b]) => a - b);
    };
    return {
      ours: await read(ours),
      theirs: await read(theirs),
      filtered: JSON.parse(stdout).filtered,
    };
  },

  async sparse() {
    const { heard, model, close } = await listen('near');
    const program = `
      import { openNicOn } from 'gvnic/model';
      const { nic, close } = await openNicOn('iface:far');
      for (let count = 0; count < 300; count++)
        await Promise.all([nic.send(new Uint8Array(60)), new Promise((done) => setTimeout(done, 5))]);
      await close();`;
    execFileSync(process.execPath, ['--input-type=module', '-e', program]);
    await until(
      'all are accounted for',
      () => heard.length + model.stats().dropped.inKernel >= 300,
    );
    await close();
    return heard.length;
  },

  async rateLimited() {
    await run('tc qdisc add dev near root tbf rate 20mbit burst 1200 latency 5ms');
    const { nic, model, close } = await openNicOn('iface:near');
    const frames = (count, length) => Array(count).fill(new Uint8Array(length).fill(2));
    // The limiter never takes a frame that is longer than its burst.
    await nic.sendAll([...frames(200, 1000), ...frames(1, 1400), ...frames(200, 1000)]);
    await close();
    const { transmitted, discarded } = model.stats();
    return { transmitted, discarded };
  },

  /** Sends four datagrams as one, with the socket option UDP_SEGMENT, which Node cannot set. */
  async mergedUdp() {
    await sendAway('far');
    await run('ip -n away neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev far');
    const { heard, close } = await listen('near');
    const program = `import socket
s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
s.setsockopt(17, 103, 300)
s.sendto(bytes(1000), ('192.0.2.2', 9))`;
    execFileSync('ip', ['netns', 'exec', 'away', 'python3', '-c', program]);
    await until('the datagrams cross', () => heard.length >= 4);
    await close();
    return heard.map(headersOf).map(({ udp }) => [udp.payload.length, udp.checksumIsRight]);
  },

  async refusals() {
    await run('ip link set lo up');
    await run('ip link set far down');
    await run('ip tuntap add tun0 mode tun');
    await run('ip link set tun0 up');
    const refusal = (name) => messageOf(openNicOn(`iface:${name}`));
    const seen = {};
    for (const name of ['absent', 'lo', 'far', 'tun0', 'a/b']) seen[name] = await refusal(name);
    process.seteuid('nobody');
    return { ...seen, nobody: await refusal('near') };
  },

  async topTalkers() {
    for (const name of ['near', 'far']) await run(`ip link set ${name} mtu 9000`);
    const sample = example('sample.pcap.gz');
    const onFile = await start(example('top-talkers.js'), `file:${sample}`).outcome;
    const { child, outcome } = start(example('top-talkers.js'), 'iface:near');
    await until('it listens', async () => (await detailsOf('near')).promiscuity > 0);
    const { nic, close } = await openNicOn('iface:far');
    await nic.sendAll(await openCapture(sample));
    await close();
    await until('it has read all', idleness(child.pid));
    child.kill('SIGINT');
    return { onFile, onVeth: await outcome };
  },
});

/** The example tells of nothing until it stops. This holds once it has slept through 30 looks. */
function idleness(pid) {
  let looks = 0;
  return async () => {
    const isAsleep = /\) S /.test(await run(`cat /proc/${pid}/stat`));
    looks = isAsleep ? looks + 1 : 0;
    return looks === 30;
  };
}
