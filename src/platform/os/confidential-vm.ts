// Detects a guest with encrypted memory. It tries several signs, as no one sign is on every kernel.
import { closeSync, openSync, readSync } from 'node:fs';
import { readKernelLog } from './kernel-log.js';
import type { LinuxMachine } from './pci-sysfs.js';

export interface ConfidentialVm {
  /** The encryption technology, such as `AMD SEV-SNP`. */
  readonly kind: string;
  /** The file, CPU flag, register or log that showed this to be a Confidential VM. */
  readonly evidence: string;
  /** False if an ordinary VM could show the same evidence. */
  readonly certain: boolean;
}

/** Files that exist only in a confidential guest. /dev/sev is left out, because hosts have it. */
const GUEST_FILES = {
  'sys/devices/platform/sev-guest': 'AMD SEV-SNP',
  'sys/class/misc/sev-guest': 'AMD SEV-SNP',
  'dev/sev-guest': 'AMD SEV-SNP',
  'sys/devices/system/cpu/sev/vmpl': 'AMD SEV-SNP',
  'sys/class/misc/tdx_guest': 'Intel TDX',
  'dev/tdx_guest': 'Intel TDX',
  'sys/devices/platform/arm-cca-dev': 'Arm CCA',
};

/** Matches each wording of Linux's boot message, but not that of a host, which names only SME. */
const BOOT_MESSAGE =
  /^(?:AMD )?Memory Encryption Features active:.*\b(?:SEV|TDX)\b|^AMD Secure Encrypted Virtualization \(SEV\) active|^RME: Using RSI version/;
/** Patterns for the boot message. The first pattern that matches gives the kind of VM. */
const KINDS_IN_LOG = [
  [/SEV-SNP/, 'AMD SEV-SNP'],
  [/SEV-ES/, 'AMD SEV-ES'],
  [/SEV/, 'AMD SEV'],
  [/TDX/, 'Intel TDX'],
  [/RME/, 'Arm CCA'],
] as const;

const SEV_STATUS_MSR = 0xc0010131;
/** The kind of VM that each bit of the SEV status MSR stands for, from bit 0. */
const SEV_KINDS = ['AMD SEV', 'AMD SEV-ES', 'AMD SEV-SNP'];

export function detectConfidentialVm(machine: LinuxMachine): ConfidentialVm | undefined {
  const found = (kind: string, evidence: string) => ({ kind, evidence, certain: true });
  for (const [file, kind] of Object.entries(GUEST_FILES))
    if (machine.has(file)) return found(kind, `/${file}`);

  const cpu = machine.read('proc/cpuinfo');
  const flags = /^flags\s*:(.*)/m.exec(cpu)?.[1]!.split(' ') ?? [];
  if (flags.includes('tdx_guest')) return found('Intel TDX', 'the CPU flag tdx_guest');

  // SEV and SEV-ES guests have no special file, so look in the kernel's log.
  const log = readKernelLog(machine);
  const message = log.messages.find((line) => BOOT_MESSAGE.test(line));
  if (message)
    return found(KINDS_IN_LOG.find(([word]) => word.test(message))![1], "the kernel's log");

  if (log.complete || !flags.includes('hypervisor') || !cpu.includes('AuthenticAMD'))
    return undefined;
  const status = readSevStatus(machine);
  if (status !== undefined) {
    const kind = SEV_KINDS.findLast((_, bit) => status & (1 << bit));
    return kind === undefined ? undefined : found(kind, "the CPU's SEV status register");
  }
  // The sev flag shows only that the CPU supports SEV. With svm too, this VM is a nested host.
  if (!flags.includes('sev') || flags.includes('svm')) return undefined;
  return { kind: 'AMD SEV', evidence: 'the CPU flag sev', certain: false };
}

/** Reads the low byte of the SEV status MSR. Undefined without root and the msr kernel module. */
function readSevStatus(machine: LinuxMachine): number | undefined {
  const value = Buffer.alloc(8);
  let fd: number | undefined;
  try {
    fd = openSync(machine.path('dev/cpu/0/msr'), 'r');
    return readSync(fd, value, 0, value.length, SEV_STATUS_MSR) > 0 ? value[0] : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
