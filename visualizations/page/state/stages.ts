// The text of each card in the stream graph, summed over all queues. Backpressure is judged over
// the last second but a count is from one sample, so each status is worded to agree with its count.
import type { SampleRecord } from '../../src/devtools/trace/records.js';
import type { QueueSnapshot } from '../../src/streams/queue.js';
import { RETAINED } from '../../src/streams/rx/queue.js';
import { consumersAt, slowConsumer } from './consumers.js';
import { formatCompact } from './dom.js';
import type { ViewState } from './view-state.js';
import { creditLeft, type PressureSymptoms } from './pressure.js';

export interface StageCard {
  readonly value: string;
  readonly status: string;
  /** Whether this stage is backpressuring the stage before it. */
  readonly pushesBack: boolean;
}

type RxStageName = 'wireIn' | 'rxRing' | 'interrupt' | 'rxStream' | 'application';
type TxStageName = 'txStream' | 'credit' | 'txRing' | 'wireOut';
export type StageName = RxStageName | TxStageName;

/** DQO posts buffers eight at a time, so a ring with fewer than eight counts as out of buffers. */
const FEW_BUFFERS = 8;

export function stagesOf(
  view: ViewState,
  pressure: PressureSymptoms,
): Record<StageName, StageCard> {
  const stages = { ...rxStages(view, pressure), ...txStages(view, pressure) };
  const isRunning = view.state === 'running';
  if (isRunning && view.sample?.queues.some(({ rx }) => rx.rings.length > 0)) return stages;
  const stopped = { value: '–', status: isRunning ? 'not sampled' : 'stopped', pushesBack: false };
  const { wireIn, application, txStream } = stages;
  const isOver = ['closing', 'closed', 'failed'].includes(view.state ?? 'closed');
  return {
    ...(Object.fromEntries(Object.keys(stages).map((name) => [name, stopped])) as typeof stages),
    ...(!isOver && {
      wireIn: wireIn.pushesBack ? wireIn : stopped,
      application: { ...application, status: 'waits', pushesBack: false },
      txStream: { ...stopped, value: txStream.value },
    }),
    ...(isOver && { application: { ...stopped, value: '' } }),
  };
}

function rxStages(view: ViewState, pressure: PressureSymptoms): Record<RxStageName, StageCard> {
  const { sample, rate, linkUp, info } = view;
  const { rxHeld, rxFull } = pressure;
  const received = rate((each) => each.received);
  const lost = rate(({ rxDropped }) => (rxDropped.noBuffer ?? 0) + (rxDropped.noQueue ?? 0));
  const arriving = received + rate(({ rxDropped }) => total(Object.values(rxDropped)));
  const unread = sumOverQueues(sample, 'rx', ({ rings }) => rings.at(-1)?.ready);
  const isOut = sample?.queues.some(({ rx }) => (rx.rings[0]?.posted ?? Infinity) < FEW_BUFFERS);
  const shortage = isOut ? (unread > 0 ? 'full' : 'no buffers') : 'ran out';
  const interrupts = rate((each) => sumOverQueues(each, 'rx', (queue) => queue.interrupts));
  return {
    wireIn: linkUp
      ? stage(
          perSecond(Math.max(arriving, lost)),
          'link up',
          isNonZero(lost) && `drops ${perSecond(lost)}`,
        )
      : stage('0/s', 'link down', false),
    rxRing: stage(`${formatCompact(unread)} unread`, 'has buffers', rxFull && shortage),
    interrupt: info?.polled
      ? stage('polled', 'polling', rxHeld && 'paused')
      : stage(
          perSecond(interrupts),
          'armed',
          rxHeld && (isNonZero(interrupts) ? 'often off' : 'left off'),
        ),
    rxStream: stage(
      perSecond(received),
      isNonZero(received) ? 'flowing' : 'idle',
      rxHeld && (isNonZero(received) ? 'slowed' : 'held back'),
    ),
    application: application(view, pressure),
  };
}

function application(view: ViewState, pressure: PressureSymptoms): StageCard {
  const { rxHeld, txHeld } = pressure;
  const consumers = consumersAt(view);
  const isKnown = view.sample?.queues.some(({ rx }) => rx.consumers !== undefined);
  const slow = slowConsumer(view, pressure);
  const sheds = isNonZero(view.rate(({ rxDropped }) => rxDropped.overflow));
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

function txStages(view: ViewState, pressure: PressureSymptoms): Record<TxStageName, StageCard> {
  const { sample, rate, linkUp } = view;
  const { noCredit, txHeld, txStalled } = pressure;
  const sent = rate((each) => each.sent);
  const waiting = sumOverQueues(sample, 'tx', (queue) => queue.backlog);
  const inFlight = sumOverQueues(sample, 'tx', ({ rings }) => rings.at(-1)?.posted);
  const least = Math.min(1, ...(sample?.queues.map(({ tx }) => creditLeft(tx)) ?? []));
  const percent = Math.ceil(100 * least);
  const flow =
    waiting > 0 ? (linkUp ? 'queuing' : 'no link') : isNonZero(sent) ? 'flowing' : 'idle';
  return {
    txStream: stage(
      `${formatCompact(waiting)} waiting`,
      flow,
      txStalled ? 'stalled' : txHeld && (waiting > 0 ? 'pushing back' : 'pushed back'),
    ),
    credit: stage(
      `${percent}% left`,
      percent > 0 ? 'available' : 'used up',
      noCredit && (percent > 0 ? 'too little' : 'used up'),
    ),
    txRing: stage(
      `${formatCompact(inFlight)} in flight`,
      inFlight > 0 ? 'sending' : 'empty',
      noCredit && inFlight > 0 && 'backed up',
    ),
    wireOut: linkUp
      ? stage(perSecond(sent), 'link up', noCredit && (isNonZero(sent) ? 'too slow' : 'takes none'))
      : stage('0/s', 'link down', 'link down'),
  };
}

function stage(value: string, normal: string, trouble: string | false): StageCard {
  return { value, status: trouble || normal, pushesBack: trouble !== false };
}

/** Whether a rate is still above 0 after it is rounded for display. */
function isNonZero(rate: number): boolean {
  return rate >= 0.5;
}

function perSecond(rate: number): string {
  return `${formatCompact(rate)}/s`;
}

function sumOverQueues(
  sample: SampleRecord | undefined,
  side: 'rx' | 'tx',
  read: (queue: QueueSnapshot) => number | undefined,
): number {
  return total(sample?.queues.map((pair) => read(pair[side]) ?? 0) ?? []);
}

function total(counts: number[]): number {
  return counts.reduce((all, each) => all + each, 0);
}
