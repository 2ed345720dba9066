// Refuses to drive a device on a Confidential VM. There, a device reaches only memory that the
// kernel has shared with the host, and our DMA memory is private. (This is inferred, and was never
// tried on such a VM.) We refuse before touching the device, which would otherwise read ciphertext
// as commands and addresses. Some of these guests also kill a process that touches a BAR.
import { GvnicError } from '../../../util/errors.js';
import { detectConfidentialVm } from '../../os/confidential-vm.js';
import type { LinuxMachine, PciNode } from '../../os/pci-sysfs.js';

/** The environment variable that overrides the refusal, in case the detection is wrong. */
const OVERRIDE_ENV = 'GVNIC_ALLOW_CONFIDENTIAL_VM';

export interface ConfidentialVerdict {
  readonly refused: boolean;
  readonly why: string;
}

/** Decides whether to refuse this machine. Undefined if it shows no sign of a Confidential VM. */
export function assessConfidentialVm(machine: LinuxMachine): ConfidentialVerdict | undefined {
  const vm = detectConfidentialVm(machine);
  if (vm === undefined) return undefined;
  const what = `a Confidential VM (${vm.kind}, going by ${vm.evidence})`;
  const suggestion = "Use the kernel's gve driver, or a VM without Confidential Computing";
  if (!vm.certain) {
    return {
      refused: false,
      why: `this may be ${what}. If the device answers no command, encrypted memory is why. ${suggestion}`,
    };
  }
  const cause = `this is ${what}, whose encrypted memory the device cannot reach`;
  return process.env[OVERRIDE_ENV] === '1'
    ? { refused: false, why: `${cause}, but ${OVERRIDE_ENV} is set` }
    : { refused: true, why: `${cause}. ${suggestion}. To try all the same, set ${OVERRIDE_ENV}=1` };
}

/** Throws on a Confidential VM. If it is only suspected, warns, to explain any later timeout. */
export function checkNotConfidential({ machine, address }: PciNode): void {
  const verdict = assessConfidentialVm(machine);
  if (verdict === undefined) return;
  if (verdict.refused)
    throw new GvnicError('unsupported', `Cannot drive ${address}: ${verdict.why}.`);
  process.emitWarning(`${address}: ${verdict.why}.`, 'GvnicWarning');
}
