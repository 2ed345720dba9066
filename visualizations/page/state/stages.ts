// The text of each card in the stream graph, summed over all queues. Backpressure is judged over
// the last second but a count is from one sample, so each status is worded to agree with its count.
import type { SampleRecord } from '../../../src/devtools/trace/records.js';
import type { QueueSnapshot } from '../../../src/streams/queue.js';
import { RETAINED } from '../../../src/streams/rx/queue.js';
import { consumersAt, slowConsumer } from './consumers.js';
import { formatCompact, UNKNOWN } from '../format.js';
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

const STAGE_NAMES: readonly StageName[] = [
  'wireIn',
  'rxRing',
  'interrupt',
  'rxStream',
  'application',
  'txStream',
  'credit',
  'txRing',
  'wireOut',
];

export function stagesOf(
  view: ViewState,
  pressure: PressureSymptoms,
): Record<StageName, StageCard> {
  const { state = 'closed', sample } = view;
  if (['closing', 'closed', 'failed'].includes(state)) return unknownStages('stopped');
  const stages = { ...rxStages(view, pressure), ...txStages(view, pressure) };
  if (state !== 'running') {
    const { wireIn, txStream } = stages;
    return {
      ...unknownStages('stopped'),
      ...(wireIn.pushesBack && { wireIn: { ...wireIn, pushesBack: false } }),
      application: stage('', 'waits', false),
      ...(sample && { txStream: stage(txStream.value, 'stopped', false) }),
    };
  }
  if (!sample?.queues.some(({ rx }) => rx.rings.length > 0)) return unknownStages('not sampled');
  for (const name of pressure.isCatchingUp ? STAGE_NAMES : []) {
    if (stages[name].pushesBack) stages[name] = stage(stages[name].value, 'catching up', false);
  }
  return stages;
}

/** Returns cards that have no counts, and all the same status. */
export function unknownStages(status: string): Record<StageName, StageCard> {
  const cards = STAGE_NAMES.map((name) => [
    name,
    stage(name === 'application' ? '' : UNKNOWN, status, false),
  ]);
  return Object.fromEntries(cards) as Record<StageName, StageCard>;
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
    wireIn:
      linkUp !== false
        ? stage(
            perSecond(view, Math.max(arriving, lost)),
            linkStatus(view),
            isNonZero(lost) && `drops ${perSecond(view, lost)}`,
          )
        : stage(UNKNOWN, 'link down', false),
    rxRing: stage(`${formatCompact(unread)} unread`, 'has buffers', rxFull && shortage),
    interrupt: info?.polled
      ? stage('polled', 'polling', rxHeld && 'paused')
      : stage(
          perSecond(view, interrupts),
          'armed',
          rxHeld && (isNonZero(interrupts) ? 'often off' : 'left off'),
        ),
    rxStream: stage(
      perSecond(view, received),
      flowStatus(view, received),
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
  const flow = waiting > 0 ? (linkUp === false ? 'no link' : 'queuing') : flowStatus(view, sent);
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
    wireOut:
      linkUp !== false
        ? stage(
            perSecond(view, sent),
            linkStatus(view),
            noCredit && (isNonZero(sent) || !view.hasRates ? 'too slow' : 'takes none'),
          )
        : stage(UNKNOWN, 'link down', 'link down'),
  };
}

function stage(value: string, normal: string, trouble: string | false): StageCard {
  return { value, status: trouble || normal, pushesBack: trouble !== false };
}

/** Whether a rate is still above 0 after it is rounded for display. */
function isNonZero(rate: number): boolean {
  return rate >= 0.5;
}

function perSecond({ hasRates }: ViewState, rate: number): string {
  return hasRates ? `${formatCompact(rate)}/s` : UNKNOWN;
}

function flowStatus({ hasRates }: ViewState, rate: number): string {
  return isNonZero(rate) ? 'flowing' : hasRates ? 'idle' : 'running';
}

function linkStatus({ linkUp }: ViewState): string {
  return linkUp ? 'link up' : 'link unknown';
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
