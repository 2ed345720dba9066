import { execFile, execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createCapture } from 'gvnic/capture';
import { own } from '../support/children.js';
import { FLOWS, udpFrame } from '../support/frames.js';
import { BENCH } from '../support/run.js';

/** The `gvnic` command of this commit, or of an earlier one. */
export const gvnicOf = ({ bench } = { bench: BENCH }) => [
  process.execPath,
  join(bench, '../dist/cli/main.js'),
];

export const folder = mkdtempSync(join(tmpdir(), 'gvnic-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

export const words = (text) => text.split(' ');
export const ip = (text, prefix = []) => {
  const [command, ...args] = [...prefix, 'ip', ...words(text)];
  execFileSync(command, args);
};

export async function run([command, ...args]) {
  return (await promisify(execFile)(command, args)).stdout;
}

/** Resolves once the program has printed `ready`. `stop` interrupts it, and gives all that it printed. */
export function start([command, ...args], ready) {
  const child = own(spawn(command, args));
  let output = '';
  const ended = new Promise((resolve) => child.on('close', () => resolve(output)));
  const stop = () => (child.kill('SIGINT'), ended);
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        if ((output += chunk).includes(ready)) resolve({ pid: child.pid, stop });
      });
    }
    void ended.then(() => reject(new Error(`${command} ended early: ${output}`)));
  });
}

/** `out0` and `in0`, with nothing on them but what is sent. */
export function addQuietVeth() {
  writeFileSync('/proc/sys/net/ipv6/conf/default/disable_ipv6', '1');
  ip('link add out0 type veth peer in0');
  for (const name of ['out0', 'in0']) ip(`link set ${name} up`);
}

/** Of UDP in several flows. Returns its path. */
export async function writeCapture(packets, size, gapUs) {
  const path = join(folder, 'input.pcap');
  const frames = Array.from({ length: FLOWS }, (_, flow) => udpFrame(size, flow));
  const writer = await createCapture(path);
  for (let number = 0; number < packets; number++) {
    const time = number * gapUs;
    const [seconds, nanoseconds] = [1 + Math.floor(time / 1e6), (time % 1e6) * 1000];
    await writer.write({ data: frames[number % FLOWS], seconds, nanoseconds });
  }
  await writer.close();
  return path;
}

/** Returns how many it sent, and how many a second. */
export async function tcpreplay(file, flags) {
  const output = await run(['tcpreplay', '--intf1=out0', ...flags, file]);
  const [packets, pps] = [/Actual: (\d+) packets/, /([\d.]+) pps/].map((pattern) =>
    Number(pattern.exec(output)[1]),
  );
  return { packets, pps };
}
