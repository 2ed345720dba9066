// What all the survey's opens showed along the way: raw values, and the findings that need no more.
import { parseDescription } from '../../../hw/control/admin/description.js';
import type { CommandName, StatusName } from '../../../protocol/admin.js';
import { deviceDescriptor } from '../../../protocol/description.js';
import { deviceStatusMask } from '../../../protocol/pci.js';
import { hex } from '../../../util/bytes.js';
import { notSeen, seen, type Verdict, type Verdicts } from './findings.js';
import type { Life, RegisterValues } from './life.js';

export interface Evidence {
  readonly atProbe?: RegisterValues;
  readonly running?: RegisterValues;
  readonly afterReset?: RegisterValues;
  /** One of each for every start of the device. */
  readonly firstCommandMs?: number[];
  readonly resetMs?: number[];
  /** Each status that the command got. */
  readonly optionalCommands?: Partial<Record<CommandName, StatusName[]>>;
  readonly description?: object;
  /** The options in hex, with those that the driver does not know. */
  readonly optionBytes?: string;
}

/** Linux goes on without these. */
const OPTIONAL: readonly CommandName[] = [
  'verifyDriver',
  'setDriverParameter',
  'configureRss',
  'reportStats',
  'reportLinkSpeed',
];
/** The driver first sends these with a value that Linux never does, and then with Linux's. */
const TRIED_TWICE: readonly CommandName[] = ['configureRss', 'reportStats'];
const KNOWN_STATUS = Object.values(deviceStatusMask).reduce((all: number, bit) => all | bit, 0);

/** In order. Detaching the statistics buffer is not optional. */
function statuses({ commands }: Life, name: CommandName): StatusName[] {
  return commands
    .filter((each) => each.name === name && !('length' in each.fields && each.fields.length === 0))
    .map(({ status }) => status);
}

export function evidenceOf(lives: readonly Life[]): Evidence {
  const whole = lives.find((life) => life.passed('createRxQueue') && life.afterReset);
  if (whole === undefined) return {};
  const bytes = whole.passed('describeDevice')!.output!;
  const { mac: _, ...description } = parseDescription(bytes);
  const options = bytes.subarray(deviceDescriptor.size, description.totalLength);
  return {
    running: whole.beforeReset!.registers,
    afterReset: whole.afterReset!.registers,
    firstCommandMs: lives.flatMap(({ commands }) => commands[0]?.waitedMs ?? []),
    resetMs: lives.flatMap(({ resetMs }) => resetMs ?? []),
    optionalCommands: Object.fromEntries(
      OPTIONAL.map((name) => [name, [...new Set(lives.flatMap((life) => statuses(life, name)))]]),
    ),
    description,
    optionBytes: Buffer.from(options).toString('hex'),
  };
}

export function verdictsOf(lives: readonly Life[]): Verdicts {
  if (!lives.some((life) => life.passed('createRxQueue'))) return {};
  return {
    'refuses-optional-commands': refusesOptional(lives),
    'linux-values-only': linuxValuesOnly(lives),
    'junk-in-unread-fields': junk(lives),
  };
}

function refusesOptional(lives: readonly Life[]): Verdict {
  const refused = OPTIONAL.filter((name) =>
    lives.some((life) => (statuses(life, name).at(-1) ?? 'passed') !== 'passed'),
  );
  return seen(refused.length > 0, `refused ${refused.join(', ') || 'none'}`);
}

function linuxValuesOnly(lives: readonly Life[]): Verdict {
  const where = (test: (tries: StatusName[]) => boolean): CommandName[] =>
    TRIED_TWICE.filter((name) => lives.some((life) => test(statuses(life, name))));
  const strict = where(([ours, linux]) => ours === 'invalidArgument' && linux === 'passed');
  if (strict.length > 0) return seen(true, `took only Linux's values for ${strict.join(', ')}`);
  const lenient = where(([ours]) => ours === 'passed');
  return lenient.length > 0
    ? seen(false, `took other values for ${lenient.join(', ')}`)
    : notSeen(`it refuses ${TRIED_TWICE.join(' and ')} altogether`);
}

function junk(lives: readonly Life[]): Verdict {
  const commands = lives.flatMap((life) => life.commands);
  const bits = commands.reduce((all, { registers }) => all | registers.deviceStatus, 0);
  const unknown = (bits & ~KNOWN_STATUS) >>> 0;
  return seen(unknown !== 0, `by the status register alone: unknown bits ${hex(unknown)}`);
}
