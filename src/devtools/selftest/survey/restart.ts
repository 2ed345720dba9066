// An experiment on which state survives an ordinary reset, and how the device starts afterwards.
import { deviceStatusMask } from '../../../protocol/pci.js';
import { flowQueryHeader } from '../../../protocol/steering.js';
import { hex } from '../../../util/bytes.js';
import { waitForLink } from '../exchange.js';
import type { Experiment } from './runner.js';
import { notSeen, yesOrNo, type SurveyVerdict, type SurveyVerdicts } from './findings.js';
import { showsReset, type DeviceEpoch, type RegisterValues } from './epoch.js';
import { WatchedBus } from './watched-bus.js';

/** A start is slow if the first admin command takes this much longer than the second. */
const SLOW_START_MS = 100;
/** A flow rule that matches no packet, since its source address is reserved for documentation. */
const IDLE_RULE = { protocol: 'udp', source: '192.0.2.2', queue: 0 } as const;

export const restart: Experiment = {
  questions: [
    'reset-bit-on-request-only',
    'reset-bit-survives-start',
    'pfn-reads-zero',
    'slow-start',
    'admin-counter-survives-reset',
    'reset-keeps-steering',
    'late-link',
  ],
  run: (runner) =>
    runner.withNic(WatchedBus, {}, async (nic, bus) => {
      const { clock } = runner;
      // The speed is not needed. This records the status of the optional link-speed command.
      await nic.linkSpeed().catch(() => {});
      const ruleRefused = await nic.addFlowRule(IDLE_RULE).then(
        () => undefined,
        ({ message }: Error) => notSeen(`needs a flow rule. ${message}`),
      );
      const first = bus.epoch;
      await nic.reset();
      const runningAt = clock.now();
      await waitForLink(nic, clock);
      const second = bus.epoch;
      return {
        ...revision1Verdicts(bus.registers.usesPfn, runner.plan.atProbe, second),
        'slow-start': slowStart([first, second]),
        'admin-counter-survives-reset': counterSurvives(first),
        'reset-keeps-steering': ruleRefused ?? keepsSteering(second),
        'late-link': lateLink(second, Math.round(clock.now() - runningAt)),
      };
    }),
};

function revision1Verdicts(
  usesPfn: boolean,
  atProbe: RegisterValues | undefined,
  epoch: DeviceEpoch,
): SurveyVerdicts {
  const running = epoch.commands.at(-1)!.registers;
  const status = `status ${hex(running.deviceStatus)} while running, after a reset`;
  const ifRevision1 = (verdict: SurveyVerdict): SurveyVerdict =>
    usesPfn ? notSeen('needs PCI revision 1') : verdict;
  return {
    'reset-bit-on-request-only': ifRevision1(onRequestOnly(atProbe)),
    'reset-bit-survives-start': ifRevision1(yesOrNo(showsReset(running), status)),
    'pfn-reads-zero': ifRevision1(
      yesOrNo(running.adminPfn === 0, `PFN ${hex(running.adminPfn)} while running`),
    ),
  };
}

function onRequestOnly(atProbe: RegisterValues | undefined): SurveyVerdict {
  if (atProbe === undefined) return notSeen('the registers could not be read at probe');
  const status = `status ${hex(atProbe.deviceStatus)} at probe`;
  if (showsReset(atProbe)) return notSeen(`${status}, but an earlier driver may have asked`);
  if (atProbe.adminPfn !== 0 || atProbe.adminEventCounter !== 0)
    return notSeen(`${status}, but an earlier driver may have left it running`);
  return yesOrNo(true, `${status}, though the device was idle`);
}

function slowStart(epochs: readonly DeviceEpoch[]): SurveyVerdict {
  const waits = epochs.map(
    ({ commands }) => [commands[0]!.waitedMs, commands[1]!.waitedMs] as const,
  );
  return yesOrNo(
    waits.every(([first, second]) => first - second >= SLOW_START_MS),
    `the first two commands waited ${waits.map((pair) => pair.join(' and ')).join(' ms, then ')} ms`,
  );
}

function counterSurvives({ beforeReset, afterReset }: DeviceEpoch): SurveyVerdict {
  if (!beforeReset || !afterReset) return notSeen('the host reset the device first');
  const [before, after] = [beforeReset, afterReset].map((at) => at.registers.adminEventCounter);
  return yesOrNo(after === before, `${before} before a reset, ${after} after`);
}

function keepsSteering(epoch: DeviceEpoch): SurveyVerdict {
  const output = epoch.passed('queryFlowRules')?.output;
  if (output === undefined) return notSeen('the device did not count its flow rules');
  const { ruleCount } = flowQueryHeader.decode(output);
  return yesOrNo(ruleCount > 0, `1 flow rule before a reset, ${ruleCount} after`);
}

function lateLink(epoch: DeviceEpoch, waitedMs: number): SurveyVerdict {
  const { deviceStatus } = epoch.passed('createRxQueue')!.registers;
  return deviceStatus & deviceStatusMask.linkUp
    ? yesOrNo(false, 'up when the queues were created')
    : yesOrNo(true, `down when the queues were created, up ${waitedMs} ms after bring-up`);
}
