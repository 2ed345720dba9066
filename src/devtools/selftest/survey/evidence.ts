// Derives the report's raw values, and the findings that need no experiment of their own, from the
// commands and registers that were recorded during all the experiments.
import { parseDescription } from '../../../hw/control/admin/description.js';
import type { CommandName, StatusName } from '../../../protocol/admin.js';
import { deviceDescriptor } from '../../../protocol/description.js';
import { deviceStatusMask } from '../../../protocol/pci.js';
import { hex } from '../../../util/bytes.js';
import { notSeen, yesOrNo, type SurveyVerdict, type SurveyVerdicts } from './findings.js';
import type { DeviceEpoch, RegisterValues } from './epoch.js';

export interface SurveyEvidence {
  readonly atProbe?: RegisterValues;
  readonly running?: RegisterValues;
  readonly afterReset?: RegisterValues;
  /** The latency of the first admin command, and of the reset, for each start of the device. */
  readonly firstCommandMs?: number[];
  readonly resetMs?: number[];
  /** The distinct statuses that the device returned for each optional admin command. */
  readonly optionalCommands?: Partial<Record<CommandName, StatusName[]>>;
  readonly description?: object;
  /** The device descriptor's options in hex, including options that the driver does not know. */
  readonly optionBytes?: string;
}

/** Admin commands whose failure Linux's gve driver tolerates. */
const OPTIONAL: readonly CommandName[] = [
  'verifyDriver',
  'setDriverParameter',
  'configureRss',
  'reportStats',
  'reportLinkSpeed',
];
/** Commands that our driver tries with a value Linux never uses, then if refused with Linux's. */
const RETRIED_COMMANDS: readonly CommandName[] = ['configureRss', 'reportStats'];
const KNOWN_STATUS = Object.values(deviceStatusMask).reduce((all: number, bit) => all | bit, 0);

/** A command's statuses, in order. Skips detaching the statistics buffer, which is not optional. */
function statuses({ commands }: DeviceEpoch, name: CommandName): StatusName[] {
  return commands
    .filter((each) => each.name === name && !('length' in each.fields && each.fields.length === 0))
    .map(({ status }) => status);
}

export function evidenceOf(epochs: readonly DeviceEpoch[]): SurveyEvidence {
  const complete = epochs.find((epoch) => epoch.passed('createRxQueue') && epoch.afterReset);
  if (complete === undefined) return {};
  const bytes = complete.passed('describeDevice')!.output!;
  const { mac: _, ...description } = parseDescription(bytes);
  const options = bytes.subarray(deviceDescriptor.size, description.totalLength);
  const allStatuses = (name: CommandName) => epochs.flatMap((epoch) => statuses(epoch, name));
  return {
    running: complete.beforeReset!.registers,
    afterReset: complete.afterReset!.registers,
    firstCommandMs: epochs.flatMap(({ commands }) => commands[0]?.waitedMs ?? []),
    resetMs: epochs.flatMap(({ resetMs }) => resetMs ?? []),
    optionalCommands: Object.fromEntries(
      OPTIONAL.map((name) => [name, [...new Set(allStatuses(name))]]),
    ),
    description,
    optionBytes: Buffer.from(options).toString('hex'),
  };
}

export function verdictsOf(epochs: readonly DeviceEpoch[]): SurveyVerdicts {
  if (!epochs.some((epoch) => epoch.passed('createRxQueue'))) return {};
  return {
    'refuses-optional-commands': refusesOptional(epochs),
    'linux-values-only': linuxValuesOnly(epochs),
    'junk-in-unread-fields': unknownStatusBits(epochs),
  };
}

function refusesOptional(epochs: readonly DeviceEpoch[]): SurveyVerdict {
  const refused = OPTIONAL.filter((name) =>
    epochs.some((epoch) => (statuses(epoch, name).at(-1) ?? 'passed') !== 'passed'),
  );
  return yesOrNo(refused.length > 0, `refused ${refused.join(', ') || 'none'}`);
}

function linuxValuesOnly(epochs: readonly DeviceEpoch[]): SurveyVerdict {
  const where = (test: (tries: StatusName[]) => boolean): CommandName[] =>
    RETRIED_COMMANDS.filter((name) => epochs.some((epoch) => test(statuses(epoch, name))));
  const strict = where(([ours, linux]) => ours === 'invalidArgument' && linux === 'passed');
  if (strict.length > 0) return yesOrNo(true, `took only Linux's values for ${strict.join(', ')}`);
  const lenient = where(([ours]) => ours === 'passed');
  return lenient.length > 0
    ? yesOrNo(false, `took other values for ${lenient.join(', ')}`)
    : notSeen(`it refuses ${RETRIED_COMMANDS.join(' and ')} altogether`);
}

function unknownStatusBits(epochs: readonly DeviceEpoch[]): SurveyVerdict {
  const commands = epochs.flatMap((epoch) => epoch.commands);
  const bits = commands.reduce((all, { registers }) => all | registers.deviceStatus, 0);
  const unknown = (bits & ~KNOWN_STATUS) >>> 0;
  return yesOrNo(unknown !== 0, `by the status register alone: unknown bits ${hex(unknown)}`);
}
