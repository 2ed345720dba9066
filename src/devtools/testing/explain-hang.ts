// Builds the error for a scenario that has hung, which lists what the scenario was waiting for.
import { GvnicError } from '../../util/errors.js';
import type { Nic } from '../../nic/nic.js';
import { RETAINED } from '../../streams/rx/queue.js';
import type { Dut } from './dut.js';
import { pluralize, formatList, countEach } from './errors.js';
import type { Simulation } from './time/simulation.js';

const MAX_LINES = 16;

export interface ScriptWaits {
  /** The virtual times at which the script's pending sleeps and timers expire. */
  readonly sleeps: readonly number[];
  /** True if the app has not subscribed yet, so the script has not started. */
  readonly isStarting: boolean;
  /** True if RxJS's timers run on virtual time, and so are included in `sleeps`. */
  readonly rxjsIsVirtual: boolean;
  /** What `describeRealTime` says of the app and of the script. */
  readonly realTime: readonly string[];
}

/** Says where code waited for another clock than the virtual one. */
export function describeRealTime({ realTimerSite, rxjsTimeProblem }: Simulation): string[] {
  // RxJS and Node set timers of their own, which have no line of the user's to show.
  const site = String(realTimerSite ?? '');
  const remedy = "use sleep or clock, or give globalTime: 'virtual'";
  return [
    ...(rxjsTimeProblem ? [rxjsTimeProblem] : []),
    ...(site
      ? [`it called setTimeout${site}, which virtual time does not wait for: ${remedy}`]
      : []),
  ];
}

export function explainHang(
  heading: string,
  duts: readonly Dut[],
  { sleeps, isStarting, rxjsIsVirtual, realTime }: ScriptWaits,
): GvnicError {
  const definite = [
    ...(isStarting ? ['the app, to subscribe to packets. If it need not, set should.receive'] : []),
    ...duts.flatMap((dut) => [...pendingCalls(dut)]),
  ];
  // These waits are only possible causes: a script often has them while it awaits something else.
  const possible = [
    ...sleeps.slice(0, 1).map((at) => `a sleep or a timer, until ${at} ms. If so, raise limitMs`),
    ...duts.flatMap((dut) => [...scriptSubscriptions(dut)]),
    ...(rxjsIsVirtual ? [] : ["an RxJS timer. Pass it scheduler, or give rxjsTime: 'virtual'"]),
    'a promise of your own. Virtual time does not wait for real timers or I/O: use sleep(ms) ' +
      'and clock.waitFor(promise)',
  ];
  const lines = [
    ...definite,
    ...possible.map((wait, index) => (index + definite.length > 0 ? `or ${wait}` : wait)),
    ...realTime.map((fact) => `meanwhile, ${fact}`),
    ...duts.flatMap((dut) => [...blockingConditions(dut)]),
  ];
  return new GvnicError('hung', formatList(`${heading} It was waiting for:`, lines, MAX_LINES));
}

/** Describes each RX consumer that has values waiting, or is applying backpressure to its queue. */
export function* stuckConsumers(name: string, nic: Nic): Generator<string> {
  const reported = new Set<string>();
  for (const [index, { rx }] of nic.snapshot().queues.entries()) {
    for (const { name: consumer, waiting, holds } of rx.consumers ?? []) {
      if (reported.has(consumer) || !(holds || (waiting > 0 && consumer !== RETAINED))) continue;
      reported.add(consumer);
      const what = consumer === RETAINED ? 'burst' : 'value';
      const holding = holds ? ` holds ${name}.rx[${index}] back, and` : '';
      yield `${consumer}${holding} has ${pluralize(waiting, what)} waiting`;
    }
  }
}

function* pendingCalls({ name, nic, log, arrivals }: Dut): Generator<string> {
  if (nic === undefined) return yield `${name} to open`;
  const calls = log.calls.filter(({ settled, by }) => !settled && by !== 'app');
  const described = calls.map(({ name: method, site = '', taken }) => {
    const progress = taken === undefined ? '' : `, which has taken ${pluralize(taken, 'frame')}`;
    return `${name}.${method}${String(site)}${progress}`;
  });
  for (const [call, count] of countEach(described)) yield count > 1 ? `${count} × ${call}` : call;
  if (arrivals.pending > 0) yield `arrive, whose next frame ${name} does not take`;
}

function* scriptSubscriptions({ log }: Dut): Generator<string> {
  const subscriptions = [...log.subscriptions]
    .filter(({ receives, by }) => receives && by === 'script')
    .map(({ stream, site }) => `${stream}${String(site)}`);
  const progress = `${pluralize(log.rxPackets.length, 'packet')} came`;
  for (const stream of new Set(subscriptions)) yield `packets on ${stream}; ${progress}`;
}

function* blockingConditions({ name, nic, core, ending }: Dut): Generator<string> {
  const facts = [...(nic ? stuckConsumers(name, nic) : [])];
  if (ending?.error) facts.push(`${name} has failed: ${ending.error.message}`);
  else if (nic && nic.state !== 'running') facts.push(`${name} is ${nic.state}`);
  if (!core.port.linkUp) facts.push(`the link of ${name} is down`);
  if (core.port.stalled) facts.push(`the wire of ${name} is stalled`);
  const { types } = core.context.faults;
  if (types.length > 0) facts.push(`${name} has faults armed: ${types.join(', ')}`);
  const { waiting = 0, inFlight = 0 } = nic?.stats().tx ?? {};
  if (waiting + inFlight > 0)
    facts.push(`${name} has ${pluralize(waiting, 'frame')} waiting, and ${inFlight} in flight`);
  const dropped = Object.entries(core.stats().dropped)
    .filter(([, count]) => count > 0)
    .map(([reason, count]) => `${count} (${reason})`);
  if (dropped.length > 0) facts.push(`the device of ${name} dropped ${dropped.join(', ')}`);
  for (const fact of facts) yield `meanwhile, ${fact}`;
}
