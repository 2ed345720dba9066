// The list of cases, and how a user chooses among them. A case is named FORMAT/SUBJECT.
import type { ModelDeviceOptions } from '../../model/options.js';
import { quirks, type Quirk } from '../../model/quirks.js';
import type { Format } from '../../protocol/formats.js';
import { GvnicError } from '../../util/errors.js';
import { GUEST, MAX_MTU } from './addresses.js';
import type { Check } from './checks/check.js';
import { checkChecksums } from './checks/checksums.js';
import { checkFrameSizes } from './checks/frame-sizes.js';
import { checkLinkFlap, checkRequestedReset, checkSilentReset } from './checks/recovery.js';
import { checkRingWrap } from './checks/ring-wrap.js';

/** The oldest format comes first, as the one that a driver is most likely to have. */
const FORMATS: readonly Format[] = ['gqi-qpl', 'gqi-rda', 'dqo-rda', 'dqo-qpl'];
/** Quirks tell GQI from DQO and hardly RDA from QPL, so by default they run in one format of each. */
const QUIRK_FORMATS: readonly Format[] = ['gqi-qpl', 'dqo-rda'];

/** Small rings wrap soon, and fit a guest that has little memory. */
const DEVICE = { mac: GUEST.mac, mtu: MAX_MTU, queues: 2, ringSize: 256, txPages: 128 };

/** The checks that have a case of their own, by its subject. */
export const checks = {
  'frame-sizes': checkFrameSizes,
  checksums: checkChecksums,
  'ring-wrap': checkRingWrap,
  'link-flap': checkLinkFlap,
  'requested-reset': checkRequestedReset,
  'silent-reset': checkSilentReset,
} satisfies Record<string, Check>;
export type CheckName = keyof typeof checks;

export interface Case {
  readonly name: string;
  readonly format: Format;
  readonly subject: string;
  readonly description: string;
  readonly device: ModelDeviceOptions;
  /** What is done to the guest once it has booted and answered. */
  readonly checks: readonly CheckName[];
}

type Subject = Pick<Case, 'description'> & Partial<Pick<Case, 'device' | 'checks'>>;

const ALL_CHECKS = Object.keys(checks) as CheckName[];
const only = (check: CheckName, description: string): Subject => ({ description, checks: [check] });

const SUBJECTS: Readonly<Record<string, Subject>> = {
  start: { description: 'start on PCI revision 1, and answer' },
  'revision-0': {
    description: 'start on PCI revision 0, and answer',
    device: { revision: 0 },
  },
  'frame-sizes': only('frame-sizes', "echo packets from 32 bytes up to the guest's MTU"),
  checksums: only('checksums', 'ignore packets with a wrong checksum'),
  'ring-wrap': only('ring-wrap', 'lose nothing while the rings go round four times'),
  'link-flap': only('link-flap', 'answer again after the link goes down and up'),
  'requested-reset': only('requested-reset', 'reset the device when it asks, and answer again'),
  'silent-reset': only('silent-reset', 'answer again after the host resets the device'),
  quirks: {
    description: 'do all that with every quirk at once; a failure is narrowed to single quirks',
    device: { quirks },
    checks: ALL_CHECKS,
  },
};

function makeCase(format: Format, subject: string, details: Subject): Case {
  const device = { ...DEVICE, format, ...details.device };
  return { name: `${format}/${subject}`, format, subject, checks: [], ...details, device };
}

export const caseOf = (format: Format, subject: string): Case =>
  makeCase(format, subject, SUBJECTS[subject]!);

/** The case that runs every check under some of the quirks. One quirk gives the case its name. */
export function quirkCase(format: Format, chosen: readonly Quirk[]): Case {
  return makeCase(format, chosen.length === 1 ? chosen[0]! : 'quirks', {
    description: `pass every check with only the quirk ${chosen.join(', ')}`,
    device: { quirks: chosen },
    checks: ALL_CHECKS,
  });
}

/**
 * Returns the cases that `words` name, in the order in which they run. A word is a case's name, a
 * format or a subject. With no words, it returns the default cases, which have no single quirk.
 */
export function chooseCases(words: readonly string[]): Case[] {
  const usual = (format: Format): Case[] => Object.keys(SUBJECTS).map((one) => caseOf(format, one));
  const isDefault = ({ format, subject }: Case): boolean =>
    subject !== 'quirks' || QUIRK_FORMATS.includes(format);
  if (words.length === 0) return FORMATS.flatMap(usual).filter(isDefault);
  const all = FORMATS.flatMap((format) => [
    ...usual(format),
    ...quirks.map((quirk) => quirkCase(format, [quirk])),
  ]);
  const isNamed = ({ name, format, subject }: Case, word: string): boolean =>
    word === name || word === subject || (word === format && Object.hasOwn(SUBJECTS, subject));
  const unknown = words.find((word) => !all.some((each) => isNamed(each, word)));
  if (unknown !== undefined)
    throw new GvnicError(
      'invalid-option',
      `No case is named '${unknown}'. Give FORMAT/SUBJECT or either half, where a format is one of ${FORMATS.join(', ')}, and a subject is a quirk's name or one of ${Object.keys(SUBJECTS).join(', ')}.`,
    );
  return all.filter((each) => words.some((word) => isNamed(each, word)));
}
