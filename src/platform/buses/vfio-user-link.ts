import { GvnicError } from '../../util/errors.js';
import { close, errnoName, OsError, WOULD_BLOCK } from '../os/libc.js';
import { connectUnix, receiveWithFds, sendWithFds } from '../os/unix-socket.js';
import { waitUntil } from '../os/watch.js';
import {
  encodeMessage,
  header,
  headerFlag,
  userCommand,
  type Header,
  type UserCommand,
} from '../layouts/vfio-user.js';

const TIMEOUT_MS = 10_000;
/** The protocol's default limit on a message's data, plus room for its headers. */
const MAX_MESSAGE = 1024 * 1024 + 64;
/** Limits the server's own commands before a reply, or they could block this thread for ever. */
const MAX_SERVER_COMMANDS = 1024;
const ENOTSUP = 95;
const PROTOCOL_ERROR = 'it does not speak vfio-user';
export const HUNG_UP = 'it hung up';

class LinkLost extends Error {}

/**
 * The client's end of a vfio-user socket. Calls block, as register reads do. If the server dies,
 * times out or breaks the protocol, the link closes, and every later call returns undefined.
 */
export class VfioUserLink {
  /** The reason why the link closed, or undefined while it is open. */
  closeReason: string | undefined;
  readonly #fd: number;
  #nextId = 0;

  constructor(path: string) {
    this.#fd = connectUnix(path);
  }

  /** Returns the reply's body, or undefined if the link is closed. Throws if the server refuses. */
  call(name: UserCommand, body: Uint8Array, fds: readonly number[] = []): Uint8Array | undefined {
    return this.#closeOnFailure(() => {
      const id = this.#send(name, 0, body, fds);
      const [reply, answer] = this.#nextReply();
      if (reply.id !== id) throw new LinkLost(PROTOCOL_ERROR);
      if ((reply.flags & headerFlag.error) === 0) return answer;
      const errno = reply.errno > 0 ? errnoName(reply.errno) : 'no reason';
      throw new GvnicError('io', `The vfio-user server refused ${name}: ${errno}.`);
    });
  }

  sendNoReply(name: UserCommand, body: Uint8Array): void {
    this.#closeOnFailure(() => this.#send(name, headerFlag.noReply, body, []));
  }

  close(reason = 'it was closed'): void {
    if (this.closeReason === undefined) close(this.#fd);
    this.closeReason ??= reason;
  }

  #closeOnFailure<T>(task: () => T): T | undefined {
    try {
      return this.closeReason === undefined ? task() : undefined;
    } catch (error) {
      if (error instanceof LinkLost) this.close(error.message);
      else if (error instanceof OsError) this.close(HUNG_UP);
      else throw error;
      return undefined;
    }
  }

  #send(name: UserCommand, flags: number, body: Uint8Array, fds: readonly number[]): number {
    const id = (this.#nextId = (this.#nextId + 1) & 0xffff);
    this.#write(encodeMessage({ id, command: userCommand[name], flags }, body), fds);
    return id;
  }

  /** Reads the next reply. Refuses the server's own commands, since it can map all our memory. */
  #nextReply(): [Header, Uint8Array] {
    for (let skipped = 0; skipped < MAX_SERVER_COMMANDS; skipped++) {
      const head = header.decode(this.#receive(header.size));
      const type = head.flags & headerFlag.typeMask;
      if (type > headerFlag.reply || head.size < header.size || head.size > MAX_MESSAGE) break;
      const body = this.#receive(head.size - header.size);
      if (type === headerFlag.reply) return [head, body];
      if (head.flags & headerFlag.noReply) continue;
      const flags = headerFlag.reply | headerFlag.error;
      this.#write(encodeMessage({ id: head.id, command: head.command, flags, errno: ENOTSUP }), []);
    }
    throw new LinkLost(PROTOCOL_ERROR);
  }

  #write(message: Uint8Array, fds: readonly number[]): void {
    for (let done = 0; done < message.length;) {
      const count = sendWithFds(this.#fd, message.subarray(done), done === 0 ? fds : []);
      if (count === WOULD_BLOCK) this.#wait('writable');
      else done += count;
    }
  }

  #receive(length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length;) {
      const fds: number[] = [];
      const count = receiveWithFds(this.#fd, bytes.subarray(done), fds);
      // We access regions by message and never map them, so close any descriptor the server sends.
      for (const fd of fds) close(fd);
      if (count === 0) throw new LinkLost(HUNG_UP);
      if (count === WOULD_BLOCK) this.#wait('readable');
      else done += count;
    }
    return bytes;
  }

  #wait(interest: 'readable' | 'writable'): void {
    if (!waitUntil(this.#fd, interest, TIMEOUT_MS))
      throw new LinkLost(`it did not answer in ${TIMEOUT_MS} ms`);
  }
}
