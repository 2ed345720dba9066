import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { formats, openNic } from 'gvnic';
import { openCapture } from 'gvnic/capture';
import { filter, firstValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { irqSet } from '../../../src/platform/layouts/vfio.js';
import {
  dmaMap,
  dmaUnmap,
  encodeMessage,
  encodeVersion,
  regionAccess,
} from '../../../src/platform/layouts/vfio-user.js';
import { runCli } from '../../support/cli.js';
import { frames, fromHex, numbered, range, toHex } from '../../support/frames.js';
import { numbersIn } from '../../support/rig.js';
import { holdingsOf, notLinux, socketPath, startServer } from '../../support/server.js';

const HELLO = fromHex('0100 0100 14000000 00000000 00000000  0000 0000');

/** A write of the bytes given, as the body of a message. */
const access = (region, offset, hex) =>
  Uint8Array.of(...regionAccess.encode({ region, offset, count: hex.length / 2 }), ...fromHex(hex));

async function roundTrip(nic, count = 10, length = 64) {
  const back = firstValueFrom(nic.packets$.pipe(take(count), toArray()));
  await nic.sendAll(frames(count, length));
  expect(numbersIn({ values: await back })).toEqual(range(count));
}

async function stillWorks(server) {
  const nic = await openNic(server.device);
  await roundTrip(nic);
  await nic.close();
}

/** Sends bytes, hangs up, and returns all that came back. */
function exchange(server, ...messages) {
  const client = connect(server.socket);
  client.end(Buffer.concat(messages));
  return buffer(client).catch(() => Buffer.alloc(0));
}

describe.skipIf(notLinux)('gvnic serve (needs Linux)', () => {
  test('the driver runs on it in each format, through a reset, and nothing is left behind', async () => {
    const server = await startServer();
    await stillWorks(server);
    await server.said('disconnected');
    const before = [server.holdings(), holdingsOf('self')];
    for (const [index, format] of formats.entries()) {
      const nic = await openNic(server.device, { format, poll: index % 2 === 1 });
      await roundTrip(nic, 1500, 3000);
      const resetting = firstValueFrom(nic.state$.pipe(filter((state) => state === 'resetting')));
      server.control('request-reset');
      await resetting;
      await roundTrip(nic);
      await nic.close();
    }
    await server.said('disconnected', 5);
    expect([server.holdings(), holdingsOf('self')]).toEqual(before);
    expect(await server.stop()).toMatchObject({
      code: 0,
      violations: [],
      transmitted: 6050,
      dmaBytes: 0,
    });
    expect(existsSync(server.socket)).toBe(false);
  });

  test('a view of DMA memory that is kept past close cannot crash the process', async () => {
    const nic = await openNic((await startServer()).device);
    const kept = new Promise((resolve) =>
      nic.rx[0].bursts$.subscribe((burst) => resolve(burst.bytes(0))),
    );
    await nic.send(numbered(0));
    const bytes = await kept;
    await nic.close();
    expect(bytes.fill(1).at(-1)).toBe(1);
  });

  test('a client that is killed mid-traffic leaves the device ready for the next', async () => {
    const server = await startServer();
    const before = server.holdings();
    const program = `
      import { openNic } from 'gvnic';
      const nic = await openNic(process.argv[1]);
      await nic.sendAll((function* () { for (let n = 0; ; n++) { if (n === 5000) process.kill(process.pid, 'SIGKILL'); yield new Uint8Array(100); } })());`;
    await once(
      spawn(process.execPath, ['--input-type=module', '-e', program, server.device]),
      'exit',
    );
    await server.said('disconnected');
    expect(server.holdings()).toEqual(before);
    await stillWorks(server);
    expect((await server.stop()).violations).toEqual([]);
  });

  test('a server that dies is a removed device, and its socket is replaced by the next', async () => {
    const server = await startServer();
    const nic = await openNic(server.device, { watchdogMs: 5 });
    server.child.kill('SIGKILL');
    await expect(firstValueFrom(nic.packets$)).rejects.toMatchObject({ code: 'device-removed' });
    await nic.close();
    await server.outcome;
    expect(holdingsOf('self').mappings).toBe(0);
    await expect(openNic(server.device)).rejects.toThrow(
      /No server is listening .* gvnic serve --socket/,
    );
    await stillWorks(await startServer([], server.socket));
  });

  test('the socket is for its owner, one server and one client', async () => {
    const server = await startServer();
    const nic = await openNic(server.device);
    expect(statSync(server.socket).mode & 0o777).toBe(0o600);
    expect(await runCli(['serve', '--socket', server.socket])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Another server is listening/),
    });
    await expect(openNic(server.device)).rejects.toMatchObject({ code: 'busy' });
    await roundTrip(nic);
    await nic.close();
  });

  test('bad paths and flags are refused, and a file in the way is left alone', async () => {
    const file = socketPath();
    writeFileSync(file, 'mine');
    const cases = [
      [[file], 1, /is not a socket/],
      [[`${file}.d/x`], 1, /folder does not exist/],
      [[`/${'x'.repeat(200)}`], 2, /1 to 107 bytes/],
      [[`${file}2`, '--wire', 'copper'], 2, /loopback, none or tap:NAME/],
      [[`${file}2`, '--wire', 'tap:a/b'], 2, /1 to 15 letters/],
      [[`${file}2`, '--features', 'warp'], 2, /one of modifyRing/],
      [[`${file}2`, '--capture', `${file}.d/x.pcap`], 1, /x\.pcap/],
    ];
    for (const [flags, code, message] of cases) {
      expect(await runCli(['serve', '--socket', ...flags])).toMatchObject({
        code,
        stderr: expect.stringMatching(message),
      });
    }
    expect([readFileSync(file, 'utf8'), existsSync(`${file}2`)]).toEqual(['mine', false]);
  });

  test('it prints QEMU arguments that survive the shell, and Ctrl-C leaves a whole capture', async () => {
    const socket = socketPath("it's $HOME.sock");
    const server = await startServer(['--capture', `${socket}.pcapng`], socket);
    await stillWorks(server);
    server.child.kill('SIGINT');
    const { stderr } = await server.outcome;
    const echoed = await buffer(
      spawn('sh', ['-c', `printf %s ${/-device (.*)/.exec(stderr)[1]}`]).stdout,
    );
    expect(JSON.parse(echoed)).toEqual({
      driver: 'vfio-user-pci',
      socket: { path: socket, type: 'unix' },
    });
    const values = [];
    for await (const frame of await openCapture(`${socket}.pcapng`)) values.push(frame);
    expect([numbersIn({ values }), existsSync(socket)]).toEqual([range(10), false]);
  });

  test('replies have the bytes of the specification', async () => {
    const server = await startServer(['--queues', '4']);
    const replies = await exchange(
      server,
      encodeMessage({ command: 1 }, encodeVersion(1, { max_msg_fds: 8, migration: {} })),
      fromHex('0200 0400 20000000 00000000 00000000  10000000 00000000 00000000 00000000'),
      fromHex('0300 0700 20000000 00000000 00000000  10000000 00000000 02000000 00000000'),
      fromHex('0400 0900 20000000 00000000 00000000  0000000000000000 07000000 04000000'),
      fromHex(
        '0500 0300 28000000 00000000 00000000  18000000 00000000 0100000000000080 ffffffffffffff7f',
      ),
      fromHex('0600 6300 10000000 00000000 00000000'),
    );
    const first = replies.readUint32LE(4);
    expect(JSON.parse(replies.subarray(20, first - 1))).toEqual({
      capabilities: { max_msg_fds: 16 },
    });
    expect(toHex(replies.subarray(first))).toBe(
      toHex(
        fromHex(`
        0200 0400 20000000 01000000 00000000  10000000 03000000 09000000 05000000
        0300 0700 20000000 01000000 00000000  10000000 01000000 02000000 09000000
        0400 0900 24000000 01000000 00000000  0000000000000000 07000000 04000000 e01a4200
        0500 0300 28000000 01000000 00000000  18000000 00000000 0100000000000080 ffffffffffffff7f
        0600 6300 10000000 21000000 5f000000`),
      ),
    );
  });

  test('wrong requests are errors that leak no descriptor, and a wild address is a violation', async () => {
    const { VfioUserLink } = await import('../../../src/platform/buses/vfio-user-link.js');
    const { withMemoryFile } = await import('../../../src/platform/os/mapping.js');
    const server = await startServer();
    const before = server.holdings();
    const link = new VfioUserLink(server.socket);
    const device = openSync('/dev/null', 'r');
    onTestFinished(() => closeSync(device));
    expect(() => link.call('reset', new Uint8Array(0))).toThrow('EINVAL');
    link.call('version', new Uint8Array(4));
    withMemoryFile(8192, (fd) => {
      const map = (fields, given = fd) =>
        link.call('dmaMap', dmaMap.encode({ flags: 3, address: 2 ** 32, size: 8192, ...fields }), [
          given,
        ]);
      for (const fields of [
        { size: 16384 },
        { offset: 4096 },
        { size: 0 },
        { address: 1 },
        { address: 2 ** 63 },
      ])
        expect(() => map(fields)).toThrow('EINVAL');
      expect(() => map({}, device)).toThrow('EINVAL');
      map({});
      expect(() => map({ address: 2 ** 32 + 4096, size: 4096 })).toThrow('EEXIST');
      const again = dmaMap.encode({ flags: 3, address: 2 ** 32, size: 8192 });
      expect(() => link.call('dmaMap', again)).toThrow('EEXIST');
      for (const [start, size] of [
        [0n, 4096n],
        [4096n, 4096n],
        [4096n, 0n],
      ]) {
        const part = dmaUnmap.encode({ address: 2n ** 32n + start, size });
        expect(() => link.call('dmaUnmap', part)).toThrow('EINVAL');
      }
      expect(() =>
        link.call('setIrqs', irqSet.encode({ flags: 0x24, index: 2, count: 1 }), [fd]),
      ).toThrow('EINVAL');
    });
    expect(() =>
      link.call('setIrqs', irqSet.encode({ flags: 0x21, index: 2, count: 2 ** 31 })),
    ).toThrow('EINVAL');
    expect(() => link.call('regionRead', regionAccess.encode({ offset: 4094, count: 4 }))).toThrow(
      'EINVAL',
    );
    expect(() => link.call('dmaUnmap', new Uint8Array(3))).toThrow('EINVAL');

    // An admin queue in memory that is then taken away.
    const write = (region, offset, hex) => link.call('regionWrite', access(region, offset, hex));
    write(7, 4, '0600');
    write(0, 0x10, '00100000');
    link.call('dmaUnmap', dmaUnmap.encode({ address: 0n, size: 2n ** 64n - 1n }));
    write(0, 0x14, '00000001');
    link.close();
    await server.said('disconnected');
    expect(server.holdings()).toEqual(before);
    expect(await server.stop()).toMatchObject({
      code: 1,
      violations: [{ name: 'bad-dma-address' }],
      stderr: expect.stringMatching(/^violation: bad-dma-address: .* \[at [\d.]+ s\]$/m),
    });
  });

  test('writes that come together are done in order, and only those that ask get a reply', async () => {
    const server = await startServer();
    const posted = (hex) => encodeMessage({ command: 10, flags: 0x10 }, access(7, 0x10, hex));
    const readBars = encodeMessage(
      { command: 9 },
      regionAccess.encode({ region: 7, offset: 0x10, count: 12 }),
    );
    const replies = await exchange(
      server,
      encodeMessage({ command: 1 }, encodeVersion(1, { write_multiple: true })),
      ...range(5000).map(() => posted('00100000')),
      posted('00200000'),
      fromHex(`0200 0f00 60000000 00000000 00000000  0300000000000000
        1400000000000000 07000000 08000000 00300000 00400000
        1500000000000000 07000000 01000000 50ffffff ffffffff
        1a00000000000000 07000000 02000000 0607ffff ffffffff`),
      // Nine bytes do not fit, and nor do two writes in the room of one.
      fromHex(`0300 0f00 30000000 00000000 00000000  0100000000000000
        1000000000000000 07000000 09000000 ffffffff ffffffff`),
      fromHex(`0400 0f00 30000000 00000000 00000000  0200000000000000
        1000000000000000 07000000 04000000 ffffffff ffffffff`),
      readBars,
    );
    const first = replies.readUint32LE(4);
    expect(JSON.parse(replies.subarray(20, first - 1)).capabilities).toEqual({
      write_multiple: true,
    });
    expect(toHex(replies.subarray(first))).toBe(
      toHex(
        fromHex(`
        0200 0f00 18000000 01000000 00000000  0300000000000000
        0300 0f00 10000000 21000000 16000000
        0400 0f00 10000000 21000000 16000000
        0000 0900 2c000000 01000000 00000000  1000000000000000 07000000 0c000000
        00200000 00500000 00400607`),
      ),
    );
  });

  test('a descriptor goes to its own message, whatever waits before and behind it', async () => {
    const { connectUnix, sendWithFds } = await import('../../../src/platform/os/unix-socket.js');
    const { withMemoryFile } = await import('../../../src/platform/os/mapping.js');
    const server = await startServer();
    // The sizes that get mapped say which messages got a descriptor.
    const map = (pages) =>
      encodeMessage(
        { command: 2, flags: 0x10 },
        dmaMap.encode({ flags: 3, address: pages * 2 ** 20, size: pages * 4096 }),
      );
    server.child.kill('SIGSTOP');
    const client = connectUnix(server.socket);
    onTestFinished(() => closeSync(client));
    withMemoryFile(2 ** 20, (fd) => {
      sendWithFds(client, Buffer.concat([HELLO, map(1)]));
      sendWithFds(client, Buffer.concat([map(2), map(4)]), [fd]);
      sendWithFds(client, map(8));
      sendWithFds(client, map(16).subarray(0, 5), [fd]);
      sendWithFds(client, Buffer.concat([map(16).subarray(5), map(32)]));
    });
    sendWithFds(client, encodeMessage({ command: 99 }));
    server.child.kill('SIGCONT');
    await server.said('command 99');
    const sizes = [
      ...readFileSync(`/proc/${server.child.pid}/maps`, 'utf8').matchAll(/^(\w+)-(\w+) .*memfd:/gm),
    ].map(([, from, to]) => (parseInt(to, 16) - parseInt(from, 16)) / 4096);
    expect(sizes.toSorted((a, b) => a - b)).toEqual([2, 16]);
  });

  test('a function-level reset lets the next driver start where one was left running', async () => {
    const { VfioUserLink } = await import('../../../src/platform/buses/vfio-user-link.js');
    const server = await startServer();
    const link = new VfioUserLink(server.socket);
    onTestFinished(() => link.close());
    link.call('version', new Uint8Array(4));
    const write = (region, offset, hex) => link.call('regionWrite', access(region, offset, hex));
    const read = (region, offset, count) =>
      toHex(link.call('regionRead', regionAccess.encode({ region, offset, count })).subarray(16));
    const commandAndQueue = () => [read(7, 4, 2), read(0, 0x10, 4)];

    // Advanced Features follows MSI-X in the list of capabilities.
    const at = parseInt(read(7, parseInt(read(7, 0x34, 1), 16) + 1, 1), 16);
    write(7, 4, '0600');
    write(0, 0x10, '00000100');
    write(7, at, 'fffffffffeffffff');
    expect(commandAndQueue()).toEqual(['0600', '00000100']);
    write(7, at + 4, '01');
    expect([read(7, at, 6), ...commandAndQueue()]).toEqual(['130006030000', '0000', '00000000']);
    write(7, 4, '0600');
    write(0, 0x10, '00000200');
    expect(commandAndQueue()).toEqual(['0600', '00000200']);
    expect((await server.stop()).violations).toEqual([]);
  });

  test('a client of another major version is told so, and hung up on', async () => {
    const server = await startServer();
    const client = connect(server.socket);
    client.write(fromHex('0100 0100 14000000 00000000 00000000  0100 0000'));
    expect(toHex(await buffer(client))).toBe('0100010010000000210000005f000000');
    await stillWorks(server);
  });

  test("it leaves the flags of a client's eventfd alone, and a full one does not block it", async () => {
    const { VfioUserLink } = await import('../../../src/platform/buses/vfio-user-link.js');
    const { close, eventfd, write } = await import('../../../src/platform/os/libc.js');
    const link = new VfioUserLink((await startServer()).socket);
    const fd = eventfd(0, 0);
    onTestFinished(() => (link.close(), close(fd)));
    write(fd, fromHex('feffffffffffffff'), 8);
    link.call('version', new Uint8Array(4));
    link.call('setIrqs', irqSet.encode({ flags: 0x24, index: 2, count: 1 }), [fd]);
    expect(link.call('setIrqs', irqSet.encode({ flags: 0x21, index: 2, count: 1 }))).toBeDefined();
    expect(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8')).toMatch(/^flags:\s+02$/m);
  });

  test('out of descriptors, it says so and lives, and takes no mapping for granted', async () => {
    const { VfioUserLink } = await import('../../../src/platform/buses/vfio-user-link.js');
    const { withMemoryFile } = await import('../../../src/platform/os/mapping.js');
    const server = await startServer();
    const limit = (files) =>
      execFileSync('prlimit', [`--pid=${server.child.pid}`, `--nofile=${files}:`]);
    const link = new VfioUserLink(server.socket);
    link.call('version', new Uint8Array(4));
    limit(3);
    const caller = connect(server.socket).on('error', () => {});
    await server.said('too many files open');
    caller.destroy();
    const map = dmaMap.encode({ flags: 3, size: 4096 });
    expect(withMemoryFile(4096, (fd) => link.call('dmaMap', map, [fd]))).toBeUndefined();
    await server.said('its descriptors were lost');
    limit(256);
    await stillWorks(server);
  });

  test('no stream of bytes crashes or hangs it', async () => {
    const server = await startServer();
    const small = fc.array(fc.constantFrom(0, 0, 0, 0, 1, 2, 4, 7, 0x10, 0x14, 0x24, 0xff), {
      maxLength: 40,
      size: 'max',
    });
    const framed = fc
      .tuple(
        fc.integer({ min: 0, max: 16 }),
        fc.constantFrom(0, 0, 0, 1, 0x10),
        fc.oneof(small, fc.uint8Array({ maxLength: 40, size: 'max' })),
      )
      .map(([command, flags, body]) => encodeMessage({ command, flags }, Uint8Array.from(body)));
    await fc.assert(
      fc.asyncProperty(
        fc.array(framed, { maxLength: 30, size: 'max' }),
        fc.uint8Array({ maxLength: 40, size: 'max' }),
        async (messages, tail) => {
          await exchange(server, HELLO, ...messages, tail);
          expect(server.child.exitCode).toBe(null);
        },
      ),
      { seed: 3, numRuns: 100 },
    );
    await stillWorks(server);
  });

  test('a client that does not read its replies holds only itself up', async () => {
    const server = await startServer();
    const read = encodeMessage({ command: 9 }, regionAccess.encode({ region: 1, count: 4096 }));
    const client = connect(server.socket).pause();
    client.end(Buffer.concat([HELLO, ...range(500).map(() => read)]));
    await server.said('connected');
    server.control('nonsense');
    await server.said('type must be one of');
    expect((await buffer(client)).length).toBeGreaterThan(500 * 4128);
  });
});
