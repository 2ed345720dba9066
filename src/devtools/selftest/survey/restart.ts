// What an ordinary reset leaves behind, and how the device starts after it.
import { deviceStatusMask } from '../../../protocol/pci.js';
import { flowQueryHeader } from '../../../protocol/steering.js';
import { hex } from '../../../util/bytes.js';
import { linkUp } from '../exchange.js';
import type { Experiment } from './bench.js';
import { notSeen, seen, type Verdict, type Verdicts } from './findings.js';
import { showsReset, type Life, type RegisterValues } from './life.js';
import { WatchedBus } from './watched-bus.js';

/** How much longer than the second command the first must take. */
const SLOW_START_MS = 100;
/** Its source is an address for documentation, so it matches no packet. */
const IDLE_RULE = { protocol: 'udp', source: '192.0.2.2', queue: 0 } as const;

export const restart: Experiment = {
  settles: [
    'reset-bit-on-request-only',
    'reset-bit-survives-start',
    'pfn-reads-zero',
    'slow-start',
    'admin-counter-survives-reset',
    'reset-keeps-steering',
    'late-link',
  ],
  run: (bench) =>
    bench.visit(WatchedBus, {}, async (nic, bus) => {
      const { clock } = bench;
      // Only for its status, as one of the optional commands.
      await nic.linkSpeed().catch(() => {});
      const noRule = await nic.addFlowRule(IDLE_RULE).then(
        () => undefined,
        ({ message }: Error) => notSeen(`needs a flow rule. ${message}`),
      );
      const first = bus.life;
      await nic.reset();
      const runningAt = clock.now();
      await linkUp(nic, clock);
      const second = bus.life;
      return {
        ...revisionOne(bus.registers.usesPfn, bench.plan.atProbe, second),
        'slow-start': slowStart([first, second]),
        'admin-counter-survives-reset': counterSurvives(first),
        'reset-keeps-steering': noRule ?? keepsSteering(second),
        'late-link': lateLink(second, Math.round(clock.now() - runningAt)),
      };
    }),
};

function revisionOne(usesPfn: boolean, atProbe: RegisterValues | undefined, life: Life): Verdicts {
  const running = life.commands.at(-1)!.registers;
  const on1 = (verdict: Verdict): Verdict => (usesPfn ? notSeen('needs PCI revision 1') : verdict);
  return {
    'reset-bit-on-request-only': on1(onRequestOnly(atProbe)),
    'reset-bit-survives-start': on1(
      seen(showsReset(running), `status ${hex(running.deviceStatus)} while running, after a reset`),
    ),
    'pfn-reads-zero': on1(
      seen(running.adminPfn === 0, `PFN ${hex(running.adminPfn)} while running`),
    ),
  };
}

function onRequestOnly(atProbe: RegisterValues | undefined): Verdict {
  if (atProbe === undefined) return notSeen('the registers could not be read at probe');
  const status = `status ${hex(atProbe.deviceStatus)} at probe`;
  if (showsReset(atProbe)) return notSeen(`${status}, but an earlier driver may have asked`);
  if (atProbe.adminPfn !== 0 || atProbe.adminEventCounter !== 0)
    return notSeen(`${status}, but an earlier driver may have left it running`);
  return seen(true, `${status}, though the device was idle`);
}

function slowStart(lives: readonly Life[]): Verdict {
  const waits = lives.map(
    ({ commands }) => [commands[0]!.waitedMs, commands[1]!.waitedMs] as const,
  );
  return seen(
    waits.every(([first, second]) => first - second >= SLOW_START_MS),
    `the first two commands waited ${waits.map((pair) => pair.join(' and ')).join(' ms, then ')} ms`,
  );
}

function counterSurvives({ beforeReset, afterReset }: Life): Verdict {
  if (!beforeReset || !afterReset) return notSeen('the host reset the device first');
  const [before, after] = [beforeReset, afterReset].map((at) => at.registers.adminEventCounter);
  return seen(after === before, `${before} before a reset, ${after} after`);
}

function keepsSteering(life: Life): Verdict {
  const output = life.passed('queryFlowRules')?.output;
  if (output === undefined) return notSeen('the device did not count its flow rules');
  const { ruleCount } = flowQueryHeader.decode(output);
  return seen(ruleCount > 0, `1 flow rule before a reset, ${ruleCount} after`);
}

function lateLink(life: Life, waitedMs: number): Verdict {
  const { deviceStatus } = life.passed('createRxQueue')!.registers;
  return deviceStatus & deviceStatusMask.linkUp
    ? seen(false, 'up when the queues were created')
    : seen(true, `down when the queues were created, up ${waitedMs} ms after bring-up`);
}
