import { close, errnoOf, OsError } from '../../platform/os/libc.js';
import { sendWithFds } from '../../platform/os/unix-socket.js';
import { watch, type Watch } from '../../platform/os/watch.js';
import {
  encodeMessage,
  header,
  headerFlag,
  userCommand,
  type UserCommand,
} from '../../platform/layouts/vfio-user.js';
import type { ModelCore } from '../core.js';
import { expectValid, FramingError, OUT_OF_FILES, RequestError } from './errors.js';
import { MessageReader } from './message-reader.js';
import { RequestHandlers } from './requests.js';

/** A vfio-user client connected, disconnected, was refused, or sent a bad message. */
export type ClientEvent =
  | { readonly type: 'connected' | 'disconnected' }
  | { readonly type: 'refused' | 'bad-message'; readonly detail: string };

/** The most socket reads in one turn, so that a busy client cannot starve the queues or wire. */
const READS_PER_TURN = 4;

const commandNames = new Map<number, UserCommand>(
  Object.entries(userCommand).map(([name, command]) => [command, name as UserCommand]),
);

/** One client's socket: it answers messages, and never blocks on a client that does not read. */
export class ClientConnection {
  closed = false;

  readonly #fd: number;
  readonly #requests: RequestHandlers;
  readonly #emit: (event: ClientEvent) => void;
  readonly #watch: Watch;
  readonly #reader: MessageReader;
  /** The unsent part of a reply. No more requests are read until it has been sent. */
  #unsent: Uint8Array | undefined;

  constructor(fd: number, core: ModelCore, emit: (event: ClientEvent) => void) {
    this.#fd = fd;
    this.#reader = new MessageReader(fd);
    this.#requests = new RequestHandlers(core);
    this.#emit = emit;
    this.#watch = watch(fd, (failed) => (failed ? this.close() : this.serve()));
  }

  serve(budget = READS_PER_TURN): void {
    try {
      if (this.#unsent) this.#send(this.#unsent);
      // Answer every buffered message now, because the socket will not signal them again.
      while (!this.#unsent && !this.closed) {
        const at = this.#reader.take();
        if (at !== undefined) this.#handleMessage(at);
        else if (budget-- === 0 || !this.#receive()) break;
      }
    } catch (error) {
      if (error instanceof FramingError) this.#emit({ type: 'bad-message', detail: error.message });
      if (errnoOf(error) === 'EMFILE')
        this.#emit({ type: 'bad-message', detail: `its descriptors were lost: ${OUT_OF_FILES}` });
      this.close();
      // A socket error only means that the client has disconnected.
      if (!(error instanceof OsError || error instanceof FramingError)) throw error;
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#watch.close();
    this.#requests.close();
    for (const fd of [this.#fd, ...this.#reader.fds.splice(0)]) close(fd);
    if (this.#requests.hasHandshake) this.#emit({ type: 'disconnected' });
  }

  #receive(): boolean {
    const count = this.#reader.fill();
    if (count === 0) this.close();
    return count > 0;
  }

  #handleMessage(at: number): void {
    const { bytes, view, fds } = this.#reader;
    const { fields } = header;
    const id = view.getUint16(at + fields.id.offset, true);
    const command = view.getUint16(at + fields.command.offset, true);
    const flags = view.getUint32(at + fields.flags.offset, true);
    const size = view.getUint32(at + fields.size.offset, true);
    const name = commandNames.get(command);
    const { hasHandshake } = this.#requests;
    let parts: Uint8Array[] = [];
    let errno = 0;
    try {
      expectValid((flags & headerFlag.typeMask) === 0, 'it is a reply, and nothing was asked');
      if (name === undefined) throw new RequestError('ENOTSUP', 'this server does not have it');
      expectValid(hasHandshake !== (name === 'version'), 'the version comes first, and once');
      parts = this.#requests[name](bytes.subarray(at + header.size, at + size), fds);
      if (!hasHandshake) this.#emit({ type: 'connected' });
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.#emit({
        type: 'bad-message',
        detail: `${name ?? `command ${command}`}: ${error.message}`,
      });
      errno = error.errno;
    } finally {
      while (fds.length > 0) close(fds.pop()!);
    }
    if ((flags & headerFlag.noReply) === 0) {
      const outcome = headerFlag.reply | (errno === 0 ? 0 : headerFlag.error);
      this.#send(encodeMessage({ id, command, flags: outcome, errno }, ...parts));
    }
    // Hang up after a failed version handshake, so that another client can have the device.
    if (name === 'version' && !this.#requests.hasHandshake) this.close();
  }

  #send(bytes: Uint8Array): void {
    const sent = Math.max(0, sendWithFds(this.#fd, bytes));
    const wasBlocked = this.#unsent !== undefined;
    this.#unsent = sent < bytes.length ? bytes.subarray(sent) : undefined;
    if (wasBlocked !== (this.#unsent !== undefined))
      this.#watch.set(wasBlocked ? 'readable' : 'writable');
  }
}
