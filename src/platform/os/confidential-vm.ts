// Tells whether this is a guest whose memory is encrypted. No one sign is there on every kernel.
import { closeSync, openSync, readSync } from 'node:fs';
import { readKernelLog } from './kernel-log.js';
import type { Machine } from './pci-sysfs.js';

export interface ConfidentialVm {
  /** Such as `AMD SEV-SNP`. */
  readonly kind: string;
  /** The sign that it was told by. */
  readonly evidence: string;
  /** False if an ordinary VM could show the same sign. */
  readonly certain: boolean;
}

/** Only a guest has these. A host has /dev/sev, which is not one of them. */
const GUEST_FILES = {
  'sys/devices/platform/sev-guest': 'AMD SEV-SNP',
  'sys/class/misc/sev-guest': 'AMD SEV-SNP',
  'dev/sev-guest': 'AMD SEV-SNP',
  'sys/devices/system/cpu/sev/vmpl': 'AMD SEV-SNP',
  'sys/class/misc/tdx_guest': 'Intel TDX',
  'dev/tdx_guest': 'Intel TDX',
  'sys/devices/platform/arm-cca-dev': 'Arm CCA',
};

/** In each wording that Linux has had. A host that encrypts its own memory names SME here. */
const BOOT_MESSAGE =
  /^(?:AMD )?Memory Encryption Features active:.*\b(?:SEV|TDX)\b|^AMD Secure Encrypted Virtualization \(SEV\) active|^RME: Using RSI version/;
/** The first that matches names it. */
const KINDS_IN_LOG = [
  [/SEV-SNP/, 'AMD SEV-SNP'],
  [/SEV-ES/, 'AMD SEV-ES'],
  [/SEV/, 'AMD SEV'],
  [/TDX/, 'Intel TDX'],
  [/RME/, 'Arm CCA'],
] as const;

const SEV_STATUS_MSR = 0xc0010131;
/** By bit of that register. */
const SEV_KINDS = ['AMD SEV', 'AMD SEV-ES', 'AMD SEV-SNP'];

export function detectConfidentialVm(machine: Machine): ConfidentialVm | undefined {
  const found = (kind: string, evidence: string): ConfidentialVm => ({
    kind,
    evidence,
    certain: true,
  });
  for (const [file, kind] of Object.entries(GUEST_FILES))
    if (machine.has(file)) return found(kind, `/${file}`);

  const cpu = machine.read('proc/cpuinfo');
  const flags = /^flags\s*:(.*)/m.exec(cpu)?.[1]!.split(' ') ?? [];
  if (flags.includes('tdx_guest')) return found('Intel TDX', 'the CPU flag tdx_guest');

  // SEV and SEV-ES guests have no file of their own.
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
  // This flag says what the CPU can do, and not what is on. With svm, it is a nested host's.
  if (!flags.includes('sev') || flags.includes('svm')) return undefined;
  return { kind: 'AMD SEV', evidence: 'the CPU flag sev', certain: false };
}

/** Undefined without root and the module msr. */
function readSevStatus(machine: Machine): number | undefined {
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
