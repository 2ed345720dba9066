// Runs in the guest: exchange.js ADDRESS HOST_MAC FRAMES FORMAT… Prints what happened in each.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { openNic } from 'gvnic';
import { filter, firstValueFrom, Subject, timeout } from 'rxjs';
import { payload, PORT } from './datagrams.js';

const [address, hostMac, frames, ...formats] = process.argv.slice(2);
const WINDOW = 32;
const UDP_PAYLOAD = 42;

function datagram(port, data) {
  const macs = `${hostMac}42010a000002`.replaceAll(':', '');
  const frame = Buffer.concat([
    Buffer.from(`${macs}08004500000000004000401100000a0000020a0000011b58000000000000`, 'hex'),
    data,
  ]);
  frame.writeUint16BE(frame.length - 14, 16);
  frame.writeUint16BE(port, 36);
  frame.writeUint16BE(frame.length - 34, 38);
  let sum = 0;
  for (let at = 14; at < 34; at += 2) sum += frame.readUint16BE(at);
  frame.writeUint16BE(0xffff - (sum % 0xffff), 24);
  return frame;
}

/** Each datagram must bring its own answer, whole and in order. */
async function exchange(nic, first, count) {
  const outgoing = new Subject();
  const done = nic.sendAll(outgoing);
  let [sent, received] = [first, first];
  const sendNext = () =>
    sent < first + count && outgoing.next(datagram(PORT.echo, payload(sent++, 'out')));
  const isLast = ({ data }) => {
    const answer = Buffer.from(
      data.buffer,
      data.byteOffset + UDP_PAYLOAD,
      data.length - UDP_PAYLOAD,
    );
    assert.ok(answer.equals(payload(received++, 'back')), `datagram ${received - 1}`);
    sendNext();
    return received === first + count;
  };
  const finished = firstValueFrom(nic.packets$.pipe(timeout(20_000), filter(isLast)));
  for (let index = 0; index < WINDOW; index++) sendNext();
  await finished;
  outgoing.complete();
  assert.equal((await done).sent, count);
}

/** The lab has the device ask for a reset while these are flowing. */
async function floodThroughReset(nic) {
  const before = nic.stats().resets;
  let count = 0;
  function* flood() {
    for (let after = 0; after < 300; count++) {
      if (nic.stats().resets > before) after++;
      yield datagram(PORT.reset, payload(count, 'flood'));
    }
  }
  const { sent, unconfirmed } = await nic.sendAll(flood());
  assert.equal(sent + unconfirmed, count);
}

/** Summed over the device's MSI-X vectors and the processors. */
function interruptCount() {
  const lines = readFileSync('/proc/interrupts', 'utf8')
    .split('\n')
    .filter((line) => line.includes('vfio-msix'));
  return lines
    .flatMap((line) => /:([\d ]+)/.exec(line)[1].trim().split(/ +/))
    .reduce((sum, count) => sum + Number(count), 0);
}

const results = [];
for (const format of formats) {
  const nic = await openNic(address, { format });
  const resets = [];
  nic.events$.subscribe((event) => event.type === 'reset' && resets.push(event.cause));
  const before = interruptCount();
  await exchange(nic, 0, Number(frames));
  const interrupts = interruptCount() - before;
  await floodThroughReset(nic);
  await exchange(nic, Number(frames), 200);
  await nic.close();
  results.push({
    format: nic.info.format,
    bus: nic.info.bus,
    polled: nic.info.polled,
    interrupts,
    resets,
  });
}
console.log(JSON.stringify(results));
