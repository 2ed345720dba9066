// QEMU's stream protocol: each frame follows its length, in four bytes, big-endian.
import type { Socket } from 'node:net';
import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import {
  frameBytes,
  wireFrameOf,
  type Wire,
  type WireFactory,
  type WireFrame,
  type WirePort,
} from '../wire.js';
import { singleUse } from './single-use.js';

const PREFIX_BYTES = 4;
/** The longest frame that QEMU accepts on a stream socket. */
const MAX_FRAME = 69_632;
/** The capacity of `sun_path` on Linux. Node would truncate a longer path and connect to that. */
const MAX_PATH = 107;
/** How long the peer gets, after `close`, to read the rest of the last frame. */
const LINGER_MS = 1000;

const remedies: Partial<Record<string, string>> = {
  ENOENT: 'there is no such socket. Start its server first, such as: passt --socket PATH',
  ECONNREFUSED: 'nothing listens there. Start its server first, such as: passt --socket PATH',
  EACCES: 'permission denied. Run as the user who owns the socket',
};

/** A wire to passt, QEMU or any other server of QEMU's stream protocol on a Unix socket. */
export async function streamWire(path: string): Promise<WireFactory> {
  if (typeof path !== 'string' || path === '' || new TextEncoder().encode(path).length > MAX_PATH)
    throw invalidOption(
      "A stream wire's path",
      path,
      `that of a socket, in 1 to ${MAX_PATH} bytes`,
    );
  const { connect } = await import('node:net');
  // Prefix a relative path with `./`, because Node takes a numeric path for a TCP port.
  const socket = connect({ path: /^[/\0]/.test(path) ? path : `./${path}` });
  await new Promise((resolve, reject) => {
    socket.once('connect', resolve).on('error', (cause: NodeJS.ErrnoException) => {
      const why = remedies[cause.code ?? '']?.replace('PATH', () => path) ?? cause.message;
      reject(new GvnicError('io', `Cannot connect to ${path}: ${why}`, { cause }));
    });
  });
  // The socket must not keep the process alive if no model ever uses it.
  socket.unref();
  return singleUse(path, (port) => new StreamWire(port, socket.ref(), path));
}

class StreamWire implements Wire {
  readonly #port: WirePort;
  readonly #socket: Socket;
  readonly #path: string;
  /** Undelivered bytes: at most one read plus one frame, as the socket pauses while RX is full. */
  #unread: Buffer = Buffer.alloc(0);
  #peerClosed: boolean;
  #cutOff = 0;
  #isBlocked = false;

  constructor(port: WirePort, socket: Socket, path: string) {
    [this.#port, this.#socket, this.#path] = [port, socket, path];
    this.#peerClosed = socket.destroyed;
    socket.on('data', (chunk: Buffer) => {
      this.#unread = this.#unread.length > 0 ? Buffer.concat([this.#unread, chunk]) : chunk;
      this.onRoom();
    });
    socket.on('close', () => {
      this.#peerClosed = true;
      this.onRoom();
      port.resume();
    });
  }

  carry(frame: WireFrame): boolean | 'lost' {
    const socket = this.#socket;
    if (!socket.writable) return 'lost';
    // Refuse frames while Node has unwritten bytes, or they would count as sent while queued.
    this.#isBlocked = socket.writableLength > 0;
    if (this.#isBlocked) return false;
    const message = Buffer.allocUnsafe(PREFIX_BYTES + frame.length);
    message.writeUint32BE(frame.length);
    message.set(frameBytes(frame), PREFIX_BYTES);
    socket.write(message, this.#onWritten);
    return socket.errored ? 'lost' : true;
  }

  onRoom(): void {
    while (this.#unread.length >= PREFIX_BYTES) {
      const length = this.#unread.readUint32BE();
      if (length > MAX_FRAME) {
        return this.#fail(
          `announced a frame of ${length} bytes, and the limit is ${MAX_FRAME}. Check that it speaks QEMU's stream protocol.`,
        );
      }
      const end = PREFIX_BYTES + length;
      if (this.#unread.length < end) break;
      if (!this.#port.offer(wireFrameOf(this.#unread.subarray(PREFIX_BYTES, end)))) {
        this.#socket.pause();
        return;
      }
      this.#unread = this.#unread.subarray(end);
    }
    if (!this.#peerClosed) return void this.#socket.resume();
    if (this.#unread.length > 0) this.#cutOff++;
    this.#fail('closed the connection. Start its server again, and then this.');
  }

  dropped(): Record<string, number> {
    return { cutOff: this.#cutOff };
  }

  close(): void {
    const socket = this.#socket.removeAllListeners('data').removeAllListeners('close');
    if (socket.writableLength === 0) return void socket.destroy();
    socket.destroySoon();
    setTimeout(() => socket.destroy(), LINGER_MS).unref();
  }

  readonly #onWritten = (): void => {
    if (this.#isBlocked) this.#port.resume();
    this.#isBlocked = false;
  };

  #fail(what: string): void {
    this.#unread = Buffer.alloc(0);
    this.#socket.removeAllListeners('data').destroy();
    this.#port.fail(new GvnicError('io', `The other end of ${this.#path} ${what}`));
  }
}
