// What each card of the stream graph says, summed over the queues. Pressure is judged over the last
// second and a count is of one instant, so each status is worded to fit the count beside it.
import type { SampleRecord } from '../../src/devtools/trace/records.js';
import type { QueueSnapshot } from '../../src/streams/queue.js';
import { RETAINED } from '../../src/streams/rx/queue.js';
import { consumersAt, slowConsumer } from './consumers.js';
import { short } from './dom.js';
import type { Moment } from './view-state.js';
import { creditLeft, type Pressure } from './pressure.js';

export interface Stage {
  readonly value: string;
  readonly status: string;
  /** It pushes back on the stage before it. */
  readonly pressed: boolean;
}

type Inbound = 'wireIn' | 'rxRing' | 'interrupt' | 'rxStream' | 'application';
type Outbound = 'txStream' | 'credit' | 'txRing' | 'wireOut';
export type StageName = Inbound | Outbound;

/** DQO posts buffers eight at a time, so a ring with fewer is as good as out of them. */
const FEW_BUFFERS = 8;

export function stagesOf(moment: Moment, pressure: Pressure): Record<StageName, Stage> {
  const stages = { ...inbound(moment, pressure), ...outbound(moment, pressure) };
  const isRunning = moment.state === 'running';
  if (isRunning && moment.sample?.queues.some(({ rx }) => rx.rings.length > 0)) return stages;
  const stopped = { value: '–', status: isRunning ? 'not sampled' : 'stopped', pressed: false };
  const { wireIn, application, txStream } = stages;
  const isOver = ['closing', 'closed', 'failed'].includes(moment.state ?? 'closed');
  return {
    ...(Object.fromEntries(Object.keys(stages).map((name) => [name, stopped])) as typeof stages),
    ...(!isOver && {
      wireIn: wireIn.pressed ? wireIn : stopped,
      application: { ...application, status: 'waits', pressed: false },
      txStream: { ...stopped, value: txStream.value },
    }),
    ...(isOver && { application: { ...stopped, value: '' } }),
  };
}

function inbound(moment: Moment, pressure: Pressure): Record<Inbound, Stage> {
  const { sample, rate, linkUp, info } = moment;
  const { rxHeld, rxFull } = pressure;
  const received = rate((each) => each.received);
  const lost = rate(({ rxDropped }) => (rxDropped.noBuffer ?? 0) + (rxDropped.noQueue ?? 0));
  const arriving = received + rate(({ rxDropped }) => total(Object.values(rxDropped)));
  const unread = sum(sample, 'rx', ({ rings }) => rings.at(-1)?.ready);
  const isOut = sample?.queues.some(({ rx }) => (rx.rings[0]?.posted ?? Infinity) < FEW_BUFFERS);
  const shortage = isOut ? (unread > 0 ? 'full' : 'no buffers') : 'ran out';
  const interrupts = rate((each) => sum(each, 'rx', (queue) => queue.interrupts));
  return {
    wireIn: linkUp
      ? stage(
          perSecond(Math.max(arriving, lost)),
          'link up',
          isAny(lost) && `drops ${perSecond(lost)}`,
        )
      : stage('0/s', 'link down', false),
    rxRing: stage(`${short(unread)} unread`, 'has buffers', rxFull && shortage),
    interrupt: info?.polled
      ? stage('polled', 'polling', rxHeld && 'paused')
      : stage(
          perSecond(interrupts),
          'armed',
          rxHeld && (isAny(interrupts) ? 'often off' : 'left off'),
        ),
    rxStream: stage(
      perSecond(received),
      isAny(received) ? 'flowing' : 'idle',
      rxHeld && (isAny(received) ? 'slowed' : 'held back'),
    ),
    application: application(moment, pressure),
  };
}

function application(moment: Moment, pressure: Pressure): Stage {
  const { rxHeld, txHeld } = pressure;
  const consumers = consumersAt(moment);
  const isKnown = moment.sample?.queues.some(({ rx }) => rx.consumers !== undefined);
  const slow = slowConsumer(moment, pressure);
  const sheds = isAny(moment.rate(({ rxDropped }) => rxDropped.overflow));
  const isBehind = consumers.some(({ name, waiting }) => name !== RETAINED && waiting > 0);
  const pace = sheds ? 'sheds load' : isBehind ? 'busy' : 'keeping up';
  return stage(
    '',
    isKnown && consumers.length === 0 ? 'not subscribed' : pace,
    txHeld && !slow
      ? 'held by TX'
      : rxHeld && (slow?.name === RETAINED ? 'keeps buffers' : 'too slow'),
  );
}

function outbound(moment: Moment, pressure: Pressure): Record<Outbound, Stage> {
  const { sample, rate, linkUp } = moment;
  const { noCredit, txHeld, txStalled } = pressure;
  const sent = rate((each) => each.sent);
  const waiting = sum(sample, 'tx', (queue) => queue.backlog);
  const inFlight = sum(sample, 'tx', ({ rings }) => rings.at(-1)?.posted);
  const least = Math.min(1, ...(sample?.queues.map(({ tx }) => creditLeft(tx)) ?? []));
  const percent = Math.ceil(100 * least);
  const flow = waiting > 0 ? (linkUp ? 'queuing' : 'no link') : isAny(sent) ? 'flowing' : 'idle';
  return {
    txStream: stage(
      `${short(waiting)} waiting`,
      flow,
      txStalled ? 'stalled' : txHeld && (waiting > 0 ? 'pushing back' : 'pushed back'),
    ),
    credit: stage(
      `${percent}% left`,
      percent > 0 ? 'available' : 'used up',
      noCredit && (percent > 0 ? 'too little' : 'used up'),
    ),
    txRing: stage(
      `${short(inFlight)} in flight`,
      inFlight > 0 ? 'sending' : 'empty',
      noCredit && inFlight > 0 && 'backed up',
    ),
    wireOut: linkUp
      ? stage(perSecond(sent), 'link up', noCredit && (isAny(sent) ? 'too slow' : 'takes none'))
      : stage('0/s', 'link down', 'link down'),
  };
}

function stage(value: string, normal: string, trouble: string | false): Stage {
  return { value, status: trouble || normal, pressed: trouble !== false };
}

/** Whether a rate shows as more than 0. */
function isAny(rate: number): boolean {
  return rate >= 0.5;
}

function perSecond(rate: number): string {
  return `${short(rate)}/s`;
}

function sum(
  sample: SampleRecord | undefined,
  side: 'rx' | 'tx',
  read: (queue: QueueSnapshot) => number | undefined,
): number {
  return total(sample?.queues.map((pair) => read(pair[side]) ?? 0) ?? []);
}

function total(counts: number[]): number {
  return counts.reduce((all, each) => all + each, 0);
}
