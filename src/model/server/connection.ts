import { close, errnoOf, OsError, WOULD_BLOCK } from '../../platform/os/libc.js';
import { receiveWithFds, sendWithFds } from '../../platform/os/unix-socket.js';
import { watch, type Watch } from '../../platform/os/watch.js';
import { nameOf } from '../../protocol/struct.js';
import {
  encodeMessage,
  header,
  headerFlag,
  userCommand,
  type Header,
} from '../../platform/layouts/vfio-user.js';
import type { Core } from '../core.js';
import { expectValid, OUT_OF_FILES, RequestError } from './errors.js';
import { MAX_DATA, Requests } from './requests.js';

/** What a server has to say about its clients. */
export type ClientEvent =
  | { readonly type: 'connected' | 'disconnected' }
  | { readonly type: 'refused' | 'bad-message'; readonly detail: string };

const MAX_MESSAGE = 2 * MAX_DATA;
const MAX_FDS = 253;
/** Messages in one turn, so that a chatty client cannot starve the queues or the wire. */
const BUDGET = 64;

/** One client's socket: it frames messages, and never blocks on a client that does not read. */
export class Connection {
  closed = false;

  readonly #fd: number;
  readonly #requests: Requests;
  readonly #tell: (event: ClientEvent) => void;
  readonly #watch: Watch;
  readonly #incoming = new Uint8Array(MAX_MESSAGE);
  #received = 0;
  #header: Header | undefined;
  readonly #fds: number[] = [];
  /** The rest of a reply. Nothing more is read until it has gone. */
  #unsent: Uint8Array | undefined;

  constructor(fd: number, core: Core, tell: (event: ClientEvent) => void) {
    this.#fd = fd;
    this.#requests = new Requests(core);
    this.#tell = tell;
    this.#watch = watch(fd, (failed) => (failed ? this.close() : this.serve()));
  }

  serve(budget = BUDGET): void {
    try {
      if (this.#unsent) this.#send(this.#unsent);
      for (let count = 0; count < budget && !this.#unsent && this.#receive(); count++)
        this.#answer();
    } catch (error) {
      if (errnoOf(error) === 'EMFILE') this.#hangUp(`its descriptors were lost: ${OUT_OF_FILES}`);
      this.close();
      // A socket error only means that the client has disconnected.
      if (!(error instanceof OsError)) throw error;
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#watch.close();
    this.#requests.close();
    for (const fd of [this.#fd, ...this.#fds.splice(0)]) close(fd);
    if (this.#requests.greeted) this.#tell({ type: 'disconnected' });
  }

  /** Reads no further than one message, since descriptors come with the first byte of theirs. */
  #receive(): boolean {
    while (!this.closed) {
      const wanted = this.#header?.size ?? header.size;
      if (this.#received === wanted && this.#header) return true;
      if (this.#received === wanted) {
        this.#header = header.decode(this.#incoming);
        const { size } = this.#header;
        if (size < header.size || size > MAX_MESSAGE) this.#hangUp(`a message of ${size} bytes`);
        continue;
      }
      const count = receiveWithFds(
        this.#fd,
        this.#incoming.subarray(this.#received, wanted),
        this.#fds,
      );
      if (count === WOULD_BLOCK) break;
      this.#received += count;
      if (count === 0) this.close();
      else if (this.#fds.length > MAX_FDS)
        this.#hangUp(`a message with ${this.#fds.length} descriptors`);
    }
    return false;
  }

  #answer(): void {
    const { id, command, flags, size } = this.#header!;
    const body = this.#incoming.subarray(header.size, size);
    const name = nameOf(userCommand, command);
    const { greeted } = this.#requests;
    this.#header = undefined;
    this.#received = 0;
    let reply: Uint8Array;
    try {
      expectValid((flags & headerFlag.typeMask) === 0, 'it is a reply, and nothing was asked');
      if (name === undefined) throw new RequestError('ENOTSUP', 'this server does not have it');
      expectValid(greeted !== (name === 'version'), 'the version comes first, and once');
      reply = encodeMessage(
        { id, command, flags: headerFlag.reply },
        ...this.#requests[name](body, this.#fds),
      );
      if (!greeted) this.#tell({ type: 'connected' });
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.#tell({
        type: 'bad-message',
        detail: `${name ?? `command ${command}`}: ${error.message}`,
      });
      reply = encodeMessage({
        id,
        command,
        flags: headerFlag.reply | headerFlag.error,
        errno: error.errno,
      });
    } finally {
      for (const fd of this.#fds.splice(0)) close(fd);
    }
    if ((flags & headerFlag.noReply) === 0) this.#send(reply);
    // With no version in common there is nothing more to say, and another client may want the device.
    if (name === 'version' && !this.#requests.greeted) this.close();
  }

  #send(bytes: Uint8Array): void {
    const sent = Math.max(0, sendWithFds(this.#fd, bytes));
    const wasBlocked = this.#unsent !== undefined;
    this.#unsent = sent < bytes.length ? bytes.subarray(sent) : undefined;
    if (wasBlocked !== (this.#unsent !== undefined))
      this.#watch.set(wasBlocked ? 'readable' : 'writable');
  }

  /** The stream cannot be framed any further. */
  #hangUp(detail: string): void {
    this.#tell({ type: 'bad-message', detail });
    this.close();
  }
}
