// What the programs that test wires share. Each runs the one case that its argument names.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { run, until } from './tools.js';

export const cli = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));

/** So that the kernel says nothing unasked. */
export function silenceIpv6() {
  writeFileSync('/proc/sys/net/ipv6/conf/default/disable_ipv6', '1');
}

/** A veth pair, `near` and `far`, that is up. */
export async function makePair() {
  await run('ip link add near type veth peer name far');
  await run('ip link set near up');
  await run('ip link set far up');
  await until('the pair is up', async () => !(await run('ip link show near')).includes('DOWN'));
}

/** Moves an interface to a new namespace `away`, where it is 192.0.2.1. */
export async function sendAway(name) {
  await run('ip netns add away');
  await run('ip netns exec away sysctl -w net.ipv6.conf.default.disable_ipv6=1');
  await run(`ip link set ${name} netns away`);
  await run(`ip -n away address add 192.0.2.1/24 dev ${name}`);
  await run(`ip -n away link set ${name} up`);
}

/** Blocks this thread, as a busy moment would, while another process sends frames out of `name`. */
export function flood(name, count, length, prefix = []) {
  const program = `
    import { openNicOn } from 'gvnic/model';
    const { nic, close } = await openNicOn('iface:${name}');
    await nic.sendAll(Array(${count}).fill(new Uint8Array(${length}).fill(2)));
    await close();`;
  const [command, ...args] = [...prefix, process.execPath, '--input-type=module', '-e', program];
  execFileSync(command, args);
}

/** Starts Node. `said` waits for words on its standard error. */
export function start(...args) {
  const child = spawn(process.execPath, args);
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const outcome = Promise.all([text(child.stdout), once(child, 'close')]).then(
    ([stdout, [code, signal]]) => ({ stdout, stderr, code, signal }),
  );
  return { child, outcome, said: (words) => until(words, () => stderr.includes(words)) };
}

export const messageOf = (promise) =>
  promise.then(
    () => 'no error',
    (error) => `${error.code}: ${error.message}`,
  );

export async function runCase(cases) {
  const [name, ...args] = process.argv.slice(2);
  console.log(JSON.stringify(await cases[name](...args)));
}
