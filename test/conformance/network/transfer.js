// Sends 100 MB over TCP across `gvnic bridge` and back, set up by the commands that it prints.
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { silenceIpv6 } from './sides.js';
import { linkOf, run } from './tools.js';

const [family, ...rest] = process.argv.slice(2);
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const flags = ['--tap', 'gv0', '--wire', 'tap:far0', '--json', ...rest];
// What the kernel says unasked while a TAP is being moved would count as dropped.
silenceIpv6();
const bridge = spawn(process.execPath, [here('../../../dist/cli/main.js'), 'bridge', ...flags]);
const summary = text(bridge.stdout);
const advice = String((await once(bridge.stderr, 'data'))[0]);
bridge.stderr.pipe(process.stderr);
const commands = advice.match(/(?<=^ +)ip .*/gm);
if (!commands) throw new Error(advice);
for (const command of commands) await run(command);
await run('sysctl -w net.ipv6.conf.gv0.disable_ipv6=0');
await run('ip -n far address add fd00::1/64 dev far0 nodad');
await run('ip address add fd00::2/64 dev gv0 nodad');

const server = spawn('ip', ['netns', 'exec', 'far', process.execPath, here('echo-server.js')]);
const arrived = text(server.stdout);
await once(server.stderr, 'data');

const [sent, echoed] = [createHash('sha256'), createHash('sha256')];
function* megabytes() {
  for (let count = 0; count < 100; count++) {
    const chunk = randomBytes(1_000_000);
    sent.update(chunk);
    yield chunk;
  }
}
const start = performance.now();
const socket = connect(7, family === 'IPv6' ? 'fd00::1' : '192.0.2.1');
Readable.from(megabytes()).pipe(socket);
let bytes = 0;
for await (const chunk of socket) {
  echoed.update(chunk);
  bytes += chunk.length;
}
const ms = Math.round(performance.now() - start);
const hashes = {
  sent: sent.digest('hex'),
  arrived: (await arrived).trim(),
  echoed: echoed.digest('hex'),
};
const taken = (await linkOf('gv0')).stats64.rx.packets;
bridge.kill('SIGINT');
console.log(JSON.stringify({ bytes, ms, hashes, taken, summary: JSON.parse(await summary) }));
