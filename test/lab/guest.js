// A QEMU guest with the served model as its NIC, driven one shell command at a time.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { boards } from './boards.js';

/** Paths as QEMU sees them, inside the root. */
export const inRoot = { checkout: '/mnt', work: '/tmp', socket: '/tmp/gvnic.sock' };
export const NIC_ADDRESS = '0000:00:05.0';
/** The longest command takes over two minutes on a slow host. */
const COMMAND_TIMEOUT_MS = 360_000;
const BOOT = { timeoutMs: 75_000, tries: 3 };
/** QEMU goes on after a request that the server has not answered in time, with made-up data. */
const QEMU_TROUBLE = /timed out|timeout/i;
/**
 * Linux patches its own code as it boots. Another emulated CPU may go on running the old code, and
 * die on the breakpoint that marked the patch. So the others start once the boot is over.
 */
const ONE_CPU = 'maxcpus=1';
export const START_CPUS = `shopt -s nullglob
  for cpu in /sys/devices/system/cpu/cpu[1-9]/online; do echo 1 >$cpu; done`;

class Hang extends Error {}

/** A kernel, its initramfs and its command line, with paths inside the root. */
export function linuxOf({ arch = 'x64', kernel = 'new', iommu = false }) {
  const { serial, bootFlags } = boards[arch](iommu);
  const flags = [
    `console=${serial}0 LAB_PORT=/dev/${serial}1`,
    'quiet loglevel=5 panic=-1 mitigations=off net.ifnames=0 cryptomgr.notests',
    ...(arch === 'x64' ? [ONE_CPU] : []),
    ...bootFlags,
  ];
  return {
    kernel: `/lab/${kernel}/vmlinuz`,
    initrd: `/lab/${kernel}/initramfs`,
    append: flags.join(' '),
  };
}

/** `nic` is the device as `gvnic serve` printed it. `image` is what to boot in place of Linux. */
function qemuCommand(options) {
  const { arch = 'x64', cpus = 2, iommu = false, nic, devices = [] } = options;
  const { image = linuxOf(options) } = options;
  const board = boards[arch](iommu);
  const share = (path, tag) => [
    '-fsdev',
    `local,id=${tag},path=${path},security_model=none,readonly=on,multidevs=remap`,
    '-device',
    `${board.shareDevice},fsdev=${tag},mount_tag=${tag}`,
  ];
  return [
    board.qemu,
    // Always emulated: in a nested VM, /dev/kvm may open and yet never run a guest.
    ['-accel', 'tcg'],
    ['-cpu', board.cpu, '-smp', String(cpus), '-m', '1G'],
    ['-object', 'memory-backend-memfd,id=ram,size=1G,share=on'],
    ['-M', `${board.machine},memory-backend=ram`],
    ['-nodefaults', '-display', 'none', '-no-reboot'],
    ['-serial', `file:${inRoot.work}/console.log`, '-serial', 'stdio'],
    Object.entries(image).flatMap(([flag, value]) => [`-${flag}`, value]),
    iommu ? ['-device', board.iommuDevice] : [],
    share(board.guestRoot, 'root'),
    share(inRoot.checkout, 'gvnic'),
    ['-device', JSON.stringify({ ...nic, addr: '5' })],
    devices,
  ].flat();
}

/**
 * An emulated x86 kernel now and then hangs as it boots, before any driver has seen the NIC. Only
 * that is tried again: not a QEMU that ends by itself, nor one that the server kept waiting.
 */
export async function bootGuest(root, options, log) {
  for (let tries = options.arch === 'arm64' ? 1 : BOOT.tries; ; tries--) {
    const guest = startGuest(root, options, log);
    try {
      await guest.booted();
      return guest;
    } catch (error) {
      if (tries === 1 || !(error instanceof Hang) || guest.troubles.length > 0) throw error;
      console.log(`  ${error.message}. Booting it again.`);
    }
  }
}

export function startGuest(root, options, log) {
  const qemu = spawn('chroot', [root, ...qemuCommand(options)]);
  const said = [];
  const troubles = [];
  const ended = once(qemu, 'close').then(([code, signal]) =>
    [`QEMU ended with ${signal ?? `status ${code}`}`, ...said.slice(-5)].join('\n'),
  );
  qemu.stdin.on('error', () => {});
  createInterface({ input: qemu.stderr }).on('line', (line) => {
    log(`qemu: ${line}`);
    said.push(line);
    if (QEMU_TROUBLE.test(line)) troubles.push(line);
  });
  const lines = createInterface({ input: qemu.stdout })[Symbol.asyncIterator]();

  /** Waits for something that the guest does, and fails if it hangs or QEMU ends first. */
  async function during(what, promise, timeoutMs = COMMAND_TIMEOUT_MS) {
    const timer = setTimeout(() => qemu.kill('SIGKILL'), timeoutMs);
    const result = await Promise.race([promise, ended.then(() => undefined)]);
    clearTimeout(timer);
    if (result !== undefined) return result;
    const how = await ended;
    if (qemu.killed) throw new Hang(`The guest hung during: ${what}`);
    throw new Error(`The guest stopped during: ${what}\n${how}`);
  }

  async function answer(what, timeoutMs) {
    const line = lines.next().then(({ value }) => value);
    const [status, encoded] = (await during(what, line, timeoutMs)).split(' ');
    return {
      status: Number(status),
      output: Buffer.from(encoded ?? '', 'base64')
        .toString()
        .trim(),
    };
  }

  async function attempt(command) {
    log(`$ ${command}`);
    qemu.stdin.write(`${Buffer.from(command).toString('base64')}\n`);
    const result = await answer(command);
    log(result.output);
    return result;
  }

  /** Returns the output, and throws if any part of the command fails. */
  async function run(command) {
    const { status, output } = await attempt(command);
    if (status !== 0) throw new Error(`Exit status ${status} from: ${command}\n${output}`);
    return output;
  }

  return {
    troubles,
    during,
    booted: () => answer('boot', BOOT.timeoutMs),
    attempt,
    run,
    async stop() {
      qemu.kill();
      await ended;
    },
  };
}
