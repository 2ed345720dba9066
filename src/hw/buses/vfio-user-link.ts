import { closeSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { GvnicError } from '../../base/errors.js';
import { OsError, WOULD_BLOCK } from '../../os/libc.js';
import { connectUnix, receiveWithFds, sendWithFds, waitUntil } from '../../os/unix-socket.js';
import {
  encodeMessage,
  header,
  headerFlag,
  userCommand,
  type UserCommand,
} from '../../protocol/vfio-user.js';

const TIMEOUT_MS = 10_000;
const MAX_REPLY = 64 * 1024;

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
      const reply = header.decode(this.#receive(header.size));
      const isOurs = reply.id === id && (reply.flags & headerFlag.typeMask) === headerFlag.reply;
      if (!isOurs || reply.size < header.size || reply.size > MAX_REPLY)
        throw new LinkLost('it does not speak vfio-user');
      const answer = this.#receive(reply.size - header.size);
      if ((reply.flags & headerFlag.error) === 0) return answer;
      const errno = reply.errno > 0 ? getSystemErrorName(-reply.errno) : 'no reason';
      throw new GvnicError('io', `The vfio-user server refused ${name}: ${errno}.`);
    });
  }

  post(name: UserCommand, body: Uint8Array): void {
    this.#guarded(() => this.#send(name, headerFlag.noReply, body, []));
  }

  close(reason = 'it was closed'): void {
    if (this.lost === undefined) closeSync(this.#fd);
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
    const message = encodeMessage({ id, command: userCommand[name], flags }, body);
    for (let done = 0; done < message.length;) {
      const count = sendWithFds(this.#fd, message.subarray(done), done === 0 ? fds : []);
      if (count === WOULD_BLOCK) this.#wait('writable');
      else done += count;
    }
    return id;
  }

  #receive(length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length;) {
      const fds: number[] = [];
      const count = receiveWithFds(this.#fd, bytes.subarray(done), fds);
      // Regions are reached by message, so a descriptor to map one is of no use.
      for (const fd of fds) closeSync(fd);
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
