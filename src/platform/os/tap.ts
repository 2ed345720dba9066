import { invalidOption } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
import { addExitHook } from './exit-hooks.js';
import { errnoOf, ioctl, read, WOULD_BLOCK, write, writeTwoBuffers } from './libc.js';
import { TapSettings } from './tap-settings.js';
import { watch, type Watch } from './watch.js';

const TUNSETCARRIER = 0x400454e2;

/** The most frames to read in one turn of the event loop. A TSO frame counts as its segments. */
const READ_BUDGET = 256;
/** The least time between reads of the kernel's drop count, which take a dozen system calls. */
const DROP_COUNT_INTERVAL_MS = 20;

const remedies: Record<string, string> = {
  EPERM:
    'That needs root or CAP_NET_ADMIN, or a TAP made for you with: ip tuntap add NAME mode tap user $USER',
  EACCES: 'This user may not open /dev/net/tun. Run as root.',
  ENOENT: 'There is no /dev/net/tun. Load the driver with: modprobe tun',
  EBUSY: 'Another program has it. Pick another name.',
  EINVAL: 'An interface of another kind has that name. Pick another name.',
};

/** A TAP interface. On close, a TAP that we created is deleted, and an existing one is restored. */
export class Tap {
  /** The length of the virtio-net header in front of each frame, or 0 without offloads. */
  readonly headerLength: number;
  readonly #settings: TapSettings;
  readonly #fd: number;
  readonly #cancelExitHook: (() => void) | undefined;
  #onReady: ((failed: boolean) => void) | undefined;
  #onDeleted: (() => void) | undefined;
  #watch: Watch | undefined;
  #dropped = 0;
  #dropsCountedAt = -Infinity;
  #closed = false;

  /** Creates the interface, or attaches to a persistent one, and brings it up if permitted. */
  constructor(name: string, mtu: number, offloads: boolean, mac?: Uint8Array) {
    if (!/^[\w.-]{1,15}$/.test(name)) {
      throw invalidOption(
        "A TAP's name",
        name,
        '1 to 15 letters, digits, dots, dashes or underscores',
      );
    }
    let settings: TapSettings | undefined;
    try {
      settings = new TapSettings(name, offloads);
      if (settings.original) this.#cancelExitHook = addExitHook(() => this.close());
      settings.apply(mtu, mac);
    } catch (error) {
      this.#cancelExitHook?.();
      settings?.release();
      const errno = errnoOf(error) ?? '';
      const remedy =
        settings && errno === 'EINVAL'
          ? `The kernel refuses an MTU of ${mtu} for it. Pick one from 68 to 65521.`
          : (remedies[errno]?.replace('NAME', name) ?? toError(error).message);
      throw new GvnicError('io', `Cannot open the TAP ${name}. ${remedy}`, { cause: error });
    }
    this.#settings = settings;
    this.#fd = settings.fd;
    this.headerLength = settings.headerLength();
  }

  /** The number of frames dropped because the kernel's queue was full, since the TAP was opened. */
  get dropped(): number {
    this.#countDrops();
    return this.#dropped;
  }

  /** Reads each frame into `buffer`. `onFrame` gets its length, and returns its segment count. */
  listen(buffer: Uint8Array, onFrame: (length: number) => number, onDeleted: () => void): void {
    this.#onDeleted = onDeleted;
    this.#onReady = (failed) => {
      if (failed) return this.#reportDeletion();
      for (let count = 0; count < READ_BUDGET;) {
        if (!this.#watch) return;
        const length = this.#unlessDeleted(() => read(this.#fd, buffer, buffer.length));
        if (length === WOULD_BLOCK) return;
        count += onFrame(length);
      }
      // The queue may have overflowed. Read the drop count now, as it vanishes with the interface.
      if (performance.now() - this.#dropsCountedAt >= DROP_COUNT_INTERVAL_MS) this.#countDrops();
    };
    this.resume();
  }

  /** Leaves frames in the kernel's queue until `resume`. */
  pause(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  resume(): void {
    if (this.#onReady) this.#watch ??= watch(this.#fd, this.#onReady);
  }

  /**
   * Writes one frame: the first `length` bytes of `bytes`, followed by `rest`. If the interface is
   * down or deleted, the frame is lost and this returns false.
   */
  write(bytes: Uint8Array, length: number, rest?: Uint8Array): boolean {
    if (this.#closed) return false;
    try {
      if (rest === undefined) return write(this.#fd, bytes, length) !== WOULD_BLOCK;
      return writeTwoBuffers(this.#fd, bytes, length, rest) !== WOULD_BLOCK;
    } catch (error) {
      if (errnoOf(error) === 'EBADFD') this.#reportDeletion();
      else if (errnoOf(error) !== 'EIO') throw error;
      return false;
    }
  }

  setCarrier(up: boolean): void {
    this.#unlessDeleted(() => ioctl(this.#fd, TUNSETCARRIER, Uint8Array.of(Number(up), 0, 0, 0)));
  }

  /** Sets the MTU, unless the interface has been renamed or moved to another namespace. */
  setMtu(mtu: number): void {
    this.#settings.setMtu(mtu);
  }

  close(): void {
    if (this.#closed) return;
    this.#countDrops();
    this.#closed = true;
    this.#onReady = this.#onDeleted = undefined;
    this.pause();
    this.#cancelExitHook?.();
    this.#settings.release();
  }

  #countDrops(): void {
    this.#dropsCountedAt = performance.now();
    const link = this.#closed ? undefined : this.#settings.read();
    if (link) this.#dropped = link.txDropped - (this.#settings.original?.txDropped ?? 0);
  }

  #reportDeletion(): void {
    const onDeleted = this.#onDeleted;
    this.#onReady = this.#onDeleted = undefined;
    this.pause();
    onDeleted?.();
  }

  #unlessDeleted(call: () => number): number {
    try {
      return this.#closed ? WOULD_BLOCK : call();
    } catch (error) {
      if (errnoOf(error) !== 'EBADFD') throw error;
      this.#reportDeletion();
      return WOULD_BLOCK;
    }
  }
}
