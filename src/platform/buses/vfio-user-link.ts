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
/** The most data that a server may send by default, and room for the rest of its message. */
const MAX_MESSAGE = 1024 * 1024 + 64;
/** A server that sends commands and never replies would otherwise block the thread for ever. */
const MAX_UNASKED = 1024;
const ENOTSUP = 95;
const NONSENSE = 'it does not speak vfio-user';

class LinkLost extends Error {}

/**
 * The client's end of a vfio-user socket. Calls block, as register reads do. A server that dies,
 * goes quiet or talks nonsense ends the link, and from then on nothing answers.
 */
export class VfioUserLink {
  /** Why the link ended. */
  lost: string | undefined;
  readonly #fd: number;
  #nextId = 0;

  constructor(path: string) {
    this.#fd = connectUnix(path);
  }

  /** The body of the reply, or undefined if the link is lost. Throws if the server refuses. */
  call(name: UserCommand, body: Uint8Array, fds: readonly number[] = []): Uint8Array | undefined {
    return this.#guarded(() => {
      const id = this.#send(name, 0, body, fds);
      const [reply, answer] = this.#nextReply();
      if (reply.id !== id) throw new LinkLost(NONSENSE);
      if ((reply.flags & headerFlag.error) === 0) return answer;
      const errno = reply.errno > 0 ? errnoName(reply.errno) : 'no reason';
      throw new GvnicError('io', `The vfio-user server refused ${name}: ${errno}.`);
    });
  }

  post(name: UserCommand, body: Uint8Array): void {
    this.#guarded(() => this.#send(name, headerFlag.noReply, body, []));
  }

  close(reason = 'it was closed'): void {
    if (this.lost === undefined) close(this.#fd);
    this.lost ??= reason;
  }

  #guarded<T>(task: () => T): T | undefined {
    try {
      return this.lost === undefined ? task() : undefined;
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

  /** A server may send commands of its own first. It can map all our memory, so they are refused. */
  #nextReply(): [Header, Uint8Array] {
    for (let unasked = 0; unasked < MAX_UNASKED; unasked++) {
      const head = header.decode(this.#receive(header.size));
      const type = head.flags & headerFlag.typeMask;
      if (type > headerFlag.reply || head.size < header.size || head.size > MAX_MESSAGE) break;
      const body = this.#receive(head.size - header.size);
      if (type === headerFlag.reply) return [head, body];
      if (head.flags & headerFlag.noReply) continue;
      const flags = headerFlag.reply | headerFlag.error;
      this.#write(encodeMessage({ id: head.id, command: head.command, flags, errno: ENOTSUP }), []);
    }
    throw new LinkLost(NONSENSE);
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
      // Regions are reached by message, so a descriptor to map one is of no use.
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

export const HUNG_UP = 'it hung up';
