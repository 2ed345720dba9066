// What to do on a Confidential VM. A device there reaches only memory that the kernel has shared
// with the host, and ours is private. That is reasoned, and was never tried on such a VM.
//
// The refusal comes before the device is touched. Left to fail, it would take ciphertext for
// commands and addresses, and some of these guests kill a process that touches a BAR.
import { GvnicError } from '../../../util/errors.js';
import { detectConfidentialVm } from '../../os/confidential-vm.js';
import type { Machine, PciNode } from '../../os/pci-sysfs.js';

/** So that a wrong detection locks no one out. */
const OVERRIDE = 'GVNIC_ALLOW_CONFIDENTIAL_VM';

export interface ConfidentialVerdict {
  readonly refused: boolean;
  readonly why: string;
}

/** Undefined on a machine that shows no sign of being a Confidential VM. */
export function judgeConfidentialVm(machine: Machine): ConfidentialVerdict | undefined {
  const vm = detectConfidentialVm(machine);
  if (vm === undefined) return undefined;
  const what = `a Confidential VM (${vm.kind}, going by ${vm.evidence})`;
  const wayOut = "Use the kernel's gve driver, or a VM without Confidential Computing";
  if (!vm.certain) {
    return {
      refused: false,
      why: `this may be ${what}. If the device answers no command, encrypted memory is why. ${wayOut}`,
    };
  }
  const cause = `this is ${what}, whose encrypted memory the device cannot reach`;
  return process.env[OVERRIDE] === '1'
    ? { refused: false, why: `${cause}, but ${OVERRIDE} is set` }
    : { refused: true, why: `${cause}. ${wayOut}. To try all the same, set ${OVERRIDE}=1` };
}

/** A mere suspicion is a warning, which explains the timeout if one follows. */
export function checkNotConfidential({ machine, address }: PciNode): void {
  const verdict = judgeConfidentialVm(machine);
  if (verdict === undefined) return;
  if (verdict.refused)
    throw new GvnicError('unsupported', `Cannot drive ${address}: ${verdict.why}.`);
  process.emitWarning(`${address}: ${verdict.why}.`, 'GvnicWarning');
}
