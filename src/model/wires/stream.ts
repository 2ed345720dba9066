// QEMU's stream protocol: each frame follows its length, in four bytes, big-endian.
import type { Socket, SocketConstructorOpts } from 'node:net';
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
const READ_BYTES = 64 * 1024;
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

/**
 * Connects to the Unix socket at `path`, and resolves with a wire to its server: passt, QEMU or any
 * other server of QEMU's stream protocol.
 *
 * Rejects with `io` if it cannot connect, and `invalid-option` unless the path has 1 to 107 bytes.
 * The wire serves one model, and throws `busy` for a second.
 */
export async function streamWire(path: string): Promise<WireFactory> {
  if (typeof path !== 'string' || path === '' || new TextEncoder().encode(path).length > MAX_PATH)
    throw invalidOption(
      "A stream wire's path",
      path,
      `that of a socket, in 1 to ${MAX_PATH} bytes`,
    );
  const net = await import('node:net');
  let wire: StreamWire | undefined;
  // With `onread`, Node buffers nothing that it would throw away when the connection fails.
  const onread = {
    buffer: Buffer.allocUnsafe(READ_BYTES),
    callback: (length: number, buffer: Uint8Array): boolean =>
      wire!.receive(buffer.subarray(0, length)),
  };
  const socket = ignoreWriteErrors(new net.Socket({ onread } as SocketConstructorOpts)).pause();
  // Prefix a relative path with `./`, because Node takes a numeric path for a TCP port.
  socket.connect({ path: /^[/\0]/.test(path) ? path : `./${path}` });
  await new Promise((resolve, reject) => {
    socket.once('connect', resolve).on('error', (cause: NodeJS.ErrnoException) => {
      const why = remedies[cause.code ?? '']?.replace('PATH', () => path) ?? cause.message;
      reject(new GvnicError('io', `Cannot connect to ${path}: ${why}`, { cause }));
    });
  });
  // The socket must not keep the process alive if no model ever uses it.
  socket.unref();
  return singleUse(path, (port) => (wire = new StreamWire(port, socket.ref(), path)));
}

type LenientSocket = Socket & { hasWriteFailed?: boolean };

/** Node destroys a socket whose write fails, and with it what the peer wrote before it closed. */
function ignoreWriteErrors(socket: LenientSocket): LenientSocket {
  const write = socket._write.bind(socket);
  socket._write = (chunk, encoding, done): void =>
    write(chunk, encoding, (error) => {
      if (error) socket.hasWriteFailed = true;
      done();
    });
  return socket;
}

class StreamWire implements Wire {
  readonly #port: WirePort;
  readonly #socket: LenientSocket;
  readonly #path: string;
  /** Undelivered bytes: at most one read plus one frame, as the socket pauses while RX is full. */
  #unread: Buffer = Buffer.alloc(0);
  #peerClosed: boolean;
  #cutOff = 0;
  #isBlocked = false;
  #isClosed = false;

  constructor(port: WirePort, socket: LenientSocket, path: string) {
    [this.#port, this.#socket, this.#path] = [port, socket, path];
    this.#peerClosed = socket.destroyed;
    socket.on('close', () => {
      this.#peerClosed = true;
      this.onRoom();
      port.resume();
    });
    socket.resume();
  }

  /** Takes bytes from the socket. Returns whether to go on reading. */
  receive(chunk: Uint8Array): boolean {
    if (this.#isClosed) return true;
    this.#unread = Buffer.concat([this.#unread, chunk]);
    return this.#deliver();
  }

  carry(frame: WireFrame): boolean | 'lost' {
    const socket = this.#socket;
    if (!socket.writable || socket.hasWriteFailed) return 'lost';
    // Refuse frames while Node has unwritten bytes, or they would count as sent while queued.
    this.#isBlocked = socket.writableLength > 0;
    if (this.#isBlocked) return false;
    const message = Buffer.allocUnsafe(PREFIX_BYTES + frame.length);
    message.writeUint32BE(frame.length);
    message.set(frameBytes(frame), PREFIX_BYTES);
    socket.write(message, this.#onWritten);
    return socket.hasWriteFailed ? 'lost' : true;
  }

  onRoom(): void {
    if (!this.#deliver()) return;
    if (!this.#peerClosed) return void this.#socket.resume();
    if (this.#unread.length > 0) this.#cutOff++;
    this.#fail('closed the connection. Start its server again, and then this.');
  }

  dropped(): Record<string, number> {
    return { cutOff: this.#cutOff };
  }

  close(): void {
    this.#isClosed = true;
    const socket = this.#socket.removeAllListeners('close');
    if (socket.writableLength === 0) return void socket.destroy();
    socket.destroySoon();
    setTimeout(() => socket.destroy(), LINGER_MS).unref();
  }

  /** Offers each whole frame that has been read. Returns false if some must wait for room. */
  #deliver(): boolean {
    while (this.#unread.length >= PREFIX_BYTES) {
      const length = this.#unread.readUint32BE();
      if (length > MAX_FRAME) {
        this.#fail(
          `announced a frame of ${length} bytes, and the limit is ${MAX_FRAME}. Check that it speaks QEMU's stream protocol.`,
        );
        return false;
      }
      const end = PREFIX_BYTES + length;
      if (this.#unread.length < end) break;
      if (!this.#port.offer(wireFrameOf(this.#unread.subarray(PREFIX_BYTES, end)))) return false;
      this.#unread = this.#unread.subarray(end);
    }
    return true;
  }

  readonly #onWritten = (): void => {
    if (this.#isBlocked) this.#port.resume();
    this.#isBlocked = false;
  };

  #fail(what: string): void {
    this.#unread = Buffer.alloc(0);
    this.#socket.destroy();
    this.#port.fail(new GvnicError('io', `The other end of ${this.#path} ${what}`));
  }
}
