import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { cliPath } from '../support/cli.js';
import { socketPath } from '../support/server.js';
import { lacks, noTap } from './needs.js';

test.skipIf(noTap || lacks('ip', 'tshark'))(
  'a capture of a TAP wire has both directions, and the TAP goes with the server (needs root, ip and tshark)',
  () => {
    const socket = socketPath();
    const program = `
    import { execFileSync, spawn } from 'node:child_process';
    import { createSocket } from 'node:dgram';
    import { once } from 'node:events';
    import { openNic } from 'gvnic';
    const [cli, socket] = process.argv.slice(1);
    const ip = (words) => execFileSync('ip', words.split(' '), { encoding: 'utf8' });
    const server = spawn(process.execPath, [cli, 'serve', '--socket', socket, '--wire', 'tap:t0', '--control', '--capture', socket + '.pcap']);
    await once(server.stdout, 'data');
    const nic = await openNic('vfio-user:' + socket);
    ip('address add 10.0.0.1/24 dev t0');
    ip('neighbour add 10.0.0.2 lladdr ' + nic.info.mac + ' dev t0');
    const udp = createSocket('udp4');
    udp.send('hello', 9, '10.0.0.2');
    for await (const { data } of nic) if (Buffer.from(data).includes('hello')) break;
    await nic.send(Buffer.from('ffffffffffff' + '020000000001' + '88b5' + '00'.repeat(50), 'hex'));
    udp.close();
    await nic.close();
    server.stdin.end();
    await once(server, 'exit');
    console.log(ip('-brief link'));`;
    const run = (command, ...args) =>
      execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' });
    expect(
      run(
        'unshare',
        '--net',
        process.execPath,
        '--input-type=module',
        '-e',
        program,
        cliPath,
        socket,
      ).trim(),
    ).toMatch(/^lo .*$/);
    expect(
      run('tshark', '-r', `${socket}.pcap`, '-Y', '!ipv6', '-T', 'fields', '-e', 'eth.type'),
    ).toBe('0x0800\n0x88b5\n');
  },
);

test.skipIf(noTap || lacks('ip'))(
  'a TAP that is deleted under the model is a loose cable, and no crash (needs root and ip)',
  () => {
    const program = `
    import { execFileSync } from 'node:child_process';
    import { openNic } from 'gvnic';
    import { createModel, tapWire } from 'gvnic/model';
    const model = createModel({ wire: await tapWire('t0') });
    const nic = await openNic(model);
    execFileSync('ip', ['link', 'delete', 't0']);
    console.log((await nic.send(new Uint8Array(60))).status);
    await nic.close();
    await model.close();`;
    const args = ['--net', process.execPath, '--input-type=module', '-e', program];
    expect(execFileSync('unshare', args, { encoding: 'utf8' })).toBe('sent\n');
  },
);
