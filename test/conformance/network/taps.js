// What a TAP drops, and what is left of one that was there before.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, statSync } from 'node:fs';
import { openBridge } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import koffi from 'koffi';
import { cli, flood, messageOf, runCase, sendAway, silenceIpv6, start } from './sides.js';
import { linkOf, run, until } from './tools.js';

const ioctl = koffi.load(null).func('int ioctl(int, unsigned long, ...)');

/** As a hypervisor leaves one: with a virtio header, and with other offloads than ours. */
async function leaveTap(name) {
  await run(`ip tuntap add ${name} mode tap vnet_hdr`);
  await run(`ip link set ${name} mtu 1400 address 02:00:00:00:00:77`);
  const [TUNSETIFF, TUNSETOFFLOAD] = [0x400454ca, 0x400454d0];
  const ifreq = Buffer.alloc(40);
  ifreq.write(name);
  ifreq.writeUInt16LE(0x5002, 16);
  const fd = openSync('/dev/net/tun', 'r+');
  ioctl(fd, TUNSETIFF, 'void *', ifreq);
  ioctl(fd, TUNSETOFFLOAD, 'unsigned long', 0x3);
  closeSync(fd);
}

/** Returns as soon as the kernel refuses to open the namespace of this process's one TAP. */
function blockUntilNamespaceEnds() {
  const TUNGETDEVNETNS = 0x54e3;
  const { rdev } = statSync('/dev/net/tun');
  const isTap = (fd) => statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false })?.rdev === rdev;
  const tap = Number(readdirSync('/proc/self/fd').find(isTap));
  for (const deadline = Date.now() + 10_000; Date.now() < deadline;) {
    const namespace = ioctl(tap, TUNGETDEVNETNS, 'unsigned long', 0);
    if (namespace < 0) return;
    closeSync(namespace);
  }
  throw new Error('Gave up waiting until the namespace ends.');
}

async function settingsOf(name) {
  const [link] = JSON.parse(await run(`ip -json -details link show ${name}`));
  const features = await run(`ethtool -k ${name}`);
  return {
    mtu: link.mtu,
    mac: link.address,
    up: link.flags.includes('UP'),
    vnetHeader: link.linkinfo.info_data.vnet_hdr,
    offloads: features.match(/tx-(checksum-ip-generic|tcp6?-segmentation)(?=: on)/g) ?? [],
  };
}

const app = (options, rest) => [
  '--input-type=module',
  '-e',
  `import { openNicOn } from 'gvnic/model';
   const { close } = await openNicOn('tap:t0', ${JSON.stringify(options)});
   console.error('Ctrl-C');
   process.stdin.on('data', () => { ${rest} });`,
];

silenceIpv6();
await runCase({
  async drops(where) {
    const { nic, model, close } = await openNicOn('tap:t0');
    nic.packets$.subscribe();
    if (where === 'away') await sendAway('t0');
    flood('t0', 3000, 100, where === 'away' ? ['ip', 'netns', 'exec', 'away'] : []);
    await until('the queue is read', () => nic.stats().rx.packets >= 1000);
    await run(`ip ${where === 'away' ? '-n away ' : ''}link delete t0`);
    await close();
    return { received: nic.stats().rx.packets, dropped: model.stats().dropped.inKernel };
  },

  /** A TAP outlives its namespace by about a millisecond, which one round can miss. */
  async namespaceEnds(origin) {
    const outcomes = new Set();
    for (let round = 0; round < 10; round++) {
      if (origin === 'found') await run('ip tuntap add t0 mode tap');
      const { nic, model, close } = await openNicOn('tap:t0');
      await sendAway('t0');
      await nic.close();
      execFileSync('ip', ['netns', 'delete', 'away']);
      blockUntilNamespaceEnds();
      outcomes.add(`${model.stats().dropped.inKernel} dropped, ${await messageOf(close())}`);
    }
    return [...outcomes];
  },

  async dead(forWorkers) {
    const { nic, model, wireEnded, close } = await openNicOn('tap:t0', {
      forWorkers: forWorkers === 'true',
    });
    const send = (count) => nic.sendAll(Array(count).fill(new Uint8Array(60)));
    await send(1);
    await run('ip link set t0 down');
    await send(10);
    await run('ip link delete t0');
    await send(100);
    const ending = await messageOf(wireEnded);
    await close();
    const { transmitted, discarded } = model.stats();
    return { ending, transmitted, discarded };
  },

  /** The command is stopped while `t0` overflows, and then `t1` or `t0` is deleted. */
  async summary(deleted, ...args) {
    const { child, outcome, said } = start(cli, ...args, '--json');
    await said(args[0] === 'serve' ? 'Serving' : 'joined');
    child.kill('SIGSTOP');
    flood('t0', 3000, 100);
    child.kill('SIGCONT');
    await until('the queue is read', async () => (await linkOf('t0')).stats64.tx.packets === 1000);
    // A bridge that has read its frames may not have passed them on yet.
    if (args[0] === 'bridge')
      await until('they cross', async () => (await linkOf('t1')).stats64.rx.packets === 1000);
    await run(`ip link delete ${deleted}`);
    const { code, stdout, stderr } = await outcome;
    return { code, summary: JSON.parse(stdout), last: stderr.trim().split('\n').at(-1) };
  },

  async found(way) {
    await leaveTap('t0');
    const before = await settingsOf('t0');
    const [args, end] = {
      close: [app({}, 'close().then(() => process.stdin.destroy())')],
      exception: [app({}, 'throw new Error()')],
      signal: [app({}, ''), 'SIGTERM'],
      'signal, on a thread': [app({ forWorkers: true }, ''), 'SIGINT'],
      bridge: [[cli, 'bridge', '--tap', 't0'], 'SIGHUP'],
    }[way];
    const { child, outcome, said } = start(...args);
    await said('Ctrl-C');
    const during = await settingsOf('t0');
    if (end) child.kill(end);
    else child.stdin.write('go');
    await outcome;
    return { before, during, after: await settingsOf('t0') };
  },

  async refusedMtu() {
    await leaveTap('t0');
    const before = await settingsOf('t0');
    const refusal = await messageOf(openNicOn('tap:t0', { mtu: 70_000 }));
    return { before, refusal, after: await settingsOf('t0') };
  },

  async changedMeanwhile() {
    await run('ip tuntap add t0 mode tap');
    await run('ip link set t0 up');
    const before = await settingsOf('t0');
    const { nic, close } = await openNicOn('none');
    const bridge = await openBridge(nic, { tap: 't0' });
    await run('ip link set t0 mtu 1280');
    bridge.close();
    await close();
    return { before, after: await settingsOf('t0') };
  },
});
