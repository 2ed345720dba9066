// Says what a scenario that has hung was waiting for.
import { GvnicError } from '../../util/errors.js';
import type { Nic } from '../../nic/nic.js';
import { RETAINED } from '../../streams/rx/queue.js';
import type { Dut } from './dut.js';
import { counted, listed, tally } from './errors.js';

const SHOWN = 16;

export interface OwnWaits {
  /** When each of the script's sleeps and timers is over. */
  readonly sleeps: readonly number[];
  /** The app has not subscribed yet, so the script has not started. */
  readonly isStarting: boolean;
  /** RxJS's timers are among the sleeps. */
  readonly leadsRxjs: boolean;
}

export function explainHang(
  heading: string,
  duts: readonly Dut[],
  { sleeps, isStarting, leadsRxjs }: OwnWaits,
): GvnicError {
  const sure = [
    ...(isStarting ? ['the app, to subscribe to packets. If it need not, set should.receive'] : []),
    ...duts.flatMap((dut) => [...callsOn(dut)]),
  ];
  // A script often has these, whatever it awaits.
  const possible = [
    ...sleeps.slice(0, 1).map((at) => `a sleep or a timer, until ${at} ms. If so, raise limitMs`),
    ...duts.flatMap((dut) => [...subscriptionsOn(dut)]),
    ...(leadsRxjs ? [] : ["an RxJS timer. Pass it scheduler, or give rxjsTime: 'virtual'"]),
    'a promise of your own. Virtual time does not wait for real timers or I/O: use sleep(ms) ' +
      'and clock.waitFor(promise)',
  ];
  const lines = [
    ...sure,
    ...possible.map((wait, place) => (place + sure.length > 0 ? `or ${wait}` : wait)),
    ...duts.flatMap((dut) => [...obstaclesOn(dut)]),
  ];
  return new GvnicError('hung', listed(`${heading} It was waiting for:`, lines, SHOWN));
}

/** The consumers of a NIC that have work and are not doing it. */
export function* stuckConsumers(name: string, nic: Nic): Generator<string> {
  const told = new Set<string>();
  for (const [index, { rx }] of nic.snapshot().queues.entries()) {
    for (const { name: consumer, waiting, holds } of rx.consumers ?? []) {
      if (told.has(consumer) || !(holds || (waiting > 0 && consumer !== RETAINED))) continue;
      told.add(consumer);
      const what = consumer === RETAINED ? 'burst' : 'value';
      const holding = holds ? ` holds ${name}.rx[${index}] back, and` : '';
      yield `${consumer}${holding} has ${counted(waiting, what)} waiting`;
    }
  }
}

function* callsOn({ name, nic, ledger, arrivals }: Dut): Generator<string> {
  if (nic === undefined) return yield `${name} to open`;
  const calls = ledger.calls.filter(({ settled, by }) => !settled && by !== 'app');
  const described = calls.map(({ name: method, site = '', taken }) => {
    const progress = taken === undefined ? '' : `, which has taken ${counted(taken, 'frame')}`;
    return `${name}.${method}${String(site)}${progress}`;
  });
  for (const [call, count] of tally(described)) yield count > 1 ? `${count} × ${call}` : call;
  if (arrivals.pending > 0) yield `arrive, whose next frame ${name} does not take`;
}

function* subscriptionsOn({ ledger }: Dut): Generator<string> {
  const subscriptions = [...ledger.subscriptions]
    .filter(({ receives, by }) => receives && by === 'script')
    .map(({ stream, site }) => `${stream}${String(site)}`);
  const so = `${counted(ledger.receipts.length, 'packet')} came`;
  for (const [stream] of tally(subscriptions)) yield `packets on ${stream}; ${so}`;
}

function* obstaclesOn({ name, nic, core, ending }: Dut): Generator<string> {
  const facts = [...(nic ? stuckConsumers(name, nic) : [])];
  if (ending?.error) facts.push(`${name} has failed: ${ending.error.message}`);
  else if (nic && nic.state !== 'running') facts.push(`${name} is ${nic.state}`);
  if (!core.port.linkUp) facts.push(`the link of ${name} is down`);
  if (core.port.stalled) facts.push(`the wire of ${name} is stalled`);
  const { types } = core.context.faults;
  if (types.length > 0) facts.push(`${name} has faults armed: ${types.join(', ')}`);
  const { waiting = 0, inFlight = 0 } = nic?.stats().tx ?? {};
  if (waiting + inFlight > 0)
    facts.push(`${name} has ${counted(waiting, 'frame')} waiting, and ${inFlight} in flight`);
  const dropped = Object.entries(core.stats().dropped).filter(([, count]) => count > 0);
  if (dropped.length > 0)
    facts.push(
      `the device of ${name} dropped ${dropped.map((d) => `${d[1]} (${d[0]})`).join(', ')}`,
    );
  for (const fact of facts) yield `meanwhile, ${fact}`;
}
