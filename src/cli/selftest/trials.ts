// What the selftest asks of one open NIC. Each trial returns what it saw, or throws.
import { randomBytes } from 'node:crypto';
import { filter, firstValueFrom, interval, startWith, timeout } from 'rxjs';
import { ANY_IP, BROADCAST_IP, BROADCAST_MAC, readMac, writeMac } from '../../net/host/address.js';
import { CLIENT_PORT, encodeClientMessage, SERVER_PORT } from '../../net/host/dhcp/message.js';
import { datagramFrame } from '../../net/host/frames.js';
import type { Nic } from '../../index.js';

const FRAMES = 1000;
const PATIENCE_MS = 5000;
const ASK_EVERY_MS = 500;
/** Set aside for experiments, so that no host acts on these frames. */
const LOCAL_ETHER_TYPE = [0x88, 0xb5];

const macOf = (nic: Nic): Buffer => Buffer.from(nic.info.mac.replaceAll(':', ''), 'hex');

/** Addressed to the NIC itself, so that a switch has no reason to pass them on. */
function testFrames(nic: Nic): Uint8Array[] {
  return Array.from({ length: FRAMES }, (_, index) => {
    const frame = new Uint8Array(60 + ((index * 131) % (nic.info.mtu - 45))).fill(index);
    frame.set([...macOf(nic), ...macOf(nic), ...LOCAL_ETHER_TYPE]);
    return frame;
  });
}

/** A DHCP discover: Compute Engine's network always answers one, and it takes no lease. */
function discover(nic: Nic, transaction: Buffer): Uint8Array {
  const mac = readMac(macOf(nic), 0);
  const message = encodeClientMessage(mac, { type: 'discover', xid: transaction.readUint32BE() });
  const frame = datagramFrame({ mac, ip: ANY_IP }, CLIENT_PORT, BROADCAST_IP, SERVER_PORT, message);
  writeMac(frame, 0, BROADCAST_MAC);
  return frame;
}

function giveUp(message: string): { first: number; with: () => never } {
  return {
    first: PATIENCE_MS,
    with() {
      throw new Error(`${message} in ${PATIENCE_MS} ms`);
    },
  };
}

async function link(nic: Nic): Promise<string> {
  await firstValueFrom(
    nic.link$.pipe(filter(Boolean), timeout(giveUp('the link did not come up'))),
  );
  return 'up';
}

async function transmit(nic: Nic): Promise<string> {
  const { sent } = await nic.sendAll(testFrames(nic));
  if (sent < FRAMES) throw new Error(`the device confirmed ${sent} of ${FRAMES} frames`);
  return `${FRAMES} frames confirmed`;
}

async function receive(nic: Nic): Promise<string> {
  const transaction = randomBytes(4);
  const question = discover(nic, transaction);
  const answer$ = nic.packets$.pipe(
    filter(({ data }) => Buffer.from(data).includes(transaction)),
    timeout(giveUp('nothing answered a DHCP discover')),
  );
  const answer = firstValueFrom(answer$);
  const asking = interval(ASK_EVERY_MS)
    .pipe(startWith(0))
    .subscribe(() => void nic.send(question).catch(() => {}));
  const { data } = await answer.finally(() => asking.unsubscribe());
  return Buffer.from(data).equals(question)
    ? 'a frame came back on a loopback'
    : 'a DHCP server answered';
}

async function resetMidTraffic(nic: Nic): Promise<string> {
  let reset: Promise<void> | undefined;
  function* interrupted(): Generator<Uint8Array> {
    for (const [index, frame] of testFrames(nic).entries()) {
      if (index === FRAMES / 2) (reset = nic.reset()).catch(() => {});
      yield frame;
    }
  }
  const { sent, unconfirmed, cancelled } = await nic.sendAll(interrupted());
  await reset;
  if (cancelled > 0 || sent < FRAMES / 2)
    throw new Error(`only ${sent} of ${FRAMES} frames were sent`);
  return `${sent} sent, ${unconfirmed} unconfirmed`;
}

async function health(nic: Nic): Promise<string> {
  const { resets, rx, tx } = nic.stats();
  const oddities = {
    'resets beyond the one asked for': resets - 1,
    'invalid completions': rx.invalidCompletions + tx.invalidCompletions,
    'malformed packets': rx.dropped.malformed,
  };
  const found = Object.entries(oddities).filter(([, count]) => count > 0);
  if (found.length > 0)
    throw new Error(found.map(([name, count]) => `${count} ${name}`).join(', '));
  return 'no stray reset, no bad completion';
}

export const trials: [string, (nic: Nic) => Promise<string>][] = [
  ['link', link],
  ['transmit', transmit],
  ['receive', receive],
  ['reset mid-traffic', resetMidTraffic],
  ['receive again', receive],
  ['health', health],
];
