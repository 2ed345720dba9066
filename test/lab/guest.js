// A QEMU guest with the served model as its NIC, driven one shell command at a time.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { boards } from './boards.js';

/** Paths as QEMU sees them, inside the root. */
export const inRoot = { checkout: '/mnt', work: '/tmp', socket: '/tmp/gvnic.sock' };
export const NIC_ADDRESS = '0000:00:05.0';
const COMMAND_TIMEOUT_MS = 180_000;
const BOOT = { timeoutMs: 75_000, tries: 3 };

function qemuCommand({ arch = 'x64', kernel = 'new', cpus = 2, iommu = false }) {
  const board = boards[arch](iommu);
  const share = (path, tag) => [
    '-fsdev',
    `local,id=${tag},path=${path},security_model=none,readonly=on,multidevs=remap`,
    '-device',
    `${board.shareDevice},fsdev=${tag},mount_tag=${tag}`,
  ];
  const nic = { driver: 'vfio-user-pci', addr: '5', socket: { path: inRoot.socket, type: 'unix' } };
  const boot = [
    `console=${board.serial}0 LAB_PORT=/dev/${board.serial}1`,
    'quiet loglevel=5 panic=-1 mitigations=off net.ifnames=0 cryptomgr.notests',
    ...board.bootFlags,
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
    ['-kernel', `/lab/${kernel}/vmlinuz`, '-initrd', `/lab/${kernel}/initramfs`],
    ['-append', boot.join(' ')],
    iommu ? ['-device', board.iommuDevice] : [],
    share(board.guestRoot, 'root'),
    share(inRoot.checkout, 'gvnic'),
    ['-device', JSON.stringify(nic)],
  ].flat();
}

/** An emulated x86 kernel now and then hangs as it boots, before any driver has seen the NIC. */
export async function bootGuest(root, options, log) {
  if (options.arch === 'arm64') return boot(root, options, log);
  for (let tries = 1; ; tries++) {
    try {
      return await boot(root, options, log);
    } catch (error) {
      if (tries === BOOT.tries) throw error;
      console.log(`  ${error.message}. Booting it again.`);
    }
  }
}

async function boot(root, options, log) {
  const qemu = spawn('chroot', [root, ...qemuCommand(options)]);
  const exited = once(qemu, 'close');
  qemu.stdin.on('error', () => {});
  qemu.stderr.on('data', (text) => log(`qemu: ${text}`));
  const lines = createInterface({ input: qemu.stdout })[Symbol.asyncIterator]();

  async function answer(what, timeoutMs = COMMAND_TIMEOUT_MS) {
    const timer = setTimeout(() => qemu.kill('SIGKILL'), timeoutMs);
    const { value, done } = await lines.next();
    clearTimeout(timer);
    if (done) throw new Error(`The guest ${qemu.killed ? 'hung' : 'stopped'} during: ${what}`);
    const [status, encoded] = value.split(' ');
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

  await answer('boot', BOOT.timeoutMs);
  return {
    attempt,
    /** Returns the output, and throws if any part of the command fails. */
    async run(command) {
      const { status, output } = await attempt(command);
      if (status !== 0) throw new Error(`Exit status ${status} from: ${command}\n${output}`);
      return output;
    },
    async stop() {
      qemu.kill();
      await exited;
    },
  };
}
