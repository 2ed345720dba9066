// Requests and notifications of rtnetlink, which unlike sysfs follows the calling thread's network
// namespace.
import { viewOf } from '../../util/bytes.js';
import {
  bindAddress,
  close,
  errnoOf,
  O_CLOEXEC,
  O_NONBLOCK,
  OsError,
  read,
  socket,
  WOULD_BLOCK,
  write,
} from './libc.js';
import { watch, type Watch } from './watch.js';

const AF_NETLINK = 16;
const SOCK_RAW = 3;
const NLMSG = { error: 2, done: 3 } as const;
const NLM_F = { request: 0x1, multi: 0x2, dump: 0x300 } as const;
/** The size of struct nlmsghdr. */
const HEADER = 16;

/** The groups of notifications that a `NetlinkWatcher` can join. */
export const netlinkGroup = {
  link: 0x1,
  ipv4Address: 0x10,
  ipv4Route: 0x40,
  ipv6Address: 0x100,
  ipv6Route: 0x400,
} as const;

const buffer = new Uint8Array(32_768);
const aligned = (length: number): number => (length + 3) & ~3;

/** Sends a request, and returns a copy of each reply's body. Throws the kernel's error, if any. */
export function netlinkRequest(
  type: number,
  body: Uint8Array,
  { dump = false } = {},
): Uint8Array[] {
  const request = new Uint8Array(HEADER + body.length);
  viewOf(request).setUint32(0, request.length, true);
  viewOf(request).setUint32(4, type | ((NLM_F.request | (dump ? NLM_F.dump : 0)) << 16), true);
  request.set(body, HEADER);
  const fd = socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC, 0);
  try {
    write(fd, request, request.length);
    const view = viewOf(buffer);
    const replies: Uint8Array[] = [];
    for (;;) {
      const end = read(fd, buffer, buffer.length);
      for (let at = 0; at < end; at += aligned(view.getUint32(at, true))) {
        const kind = view.getUint16(at + 4, true);
        if (kind === NLMSG.error) throw new OsError('rtnetlink', -view.getInt32(at + HEADER, true));
        if (kind === NLMSG.done) return replies;
        replies.push(buffer.slice(at + HEADER, at + view.getUint32(at, true)));
        if (!(view.getUint16(at + 6, true) & NLM_F.multi)) return replies;
      }
    }
  } finally {
    close(fd);
  }
}

/** Appends one attribute to the fixed part of a request's body. */
export function withAttribute(fixed: Uint8Array, type: number, value: Uint8Array): Uint8Array {
  const body = new Uint8Array(fixed.length + aligned(4 + value.length));
  body.set(fixed);
  viewOf(body).setUint32(fixed.length, (4 + value.length) | (type << 16), true);
  body.set(value, fixed.length + 4);
  return body;
}

export function attributesOf(bytes: Uint8Array = new Uint8Array()): Map<number, Uint8Array> {
  const attributes = new Map<number, Uint8Array>();
  const view = viewOf(bytes);
  for (let at = 0; at + 4 <= bytes.length;) {
    const length = Math.max(4, view.getUint16(at, true));
    // The top two bits of the type are flags.
    attributes.set(view.getUint16(at + 2, true) & 0x3fff, bytes.subarray(at + 4, at + length));
    at += aligned(length);
  }
  return attributes;
}

/** Calls `onChange` after any notification in `groups`. The caller then reads what it needs afresh. */
export class NetlinkWatcher {
  readonly #fd = socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC | O_NONBLOCK, 0);
  readonly #onChange: () => void;
  readonly #watch: Watch;
  #closed = false;

  constructor(groups: number, onChange: () => void) {
    this.#onChange = onChange;
    const address = new Uint8Array(Uint32Array.of(AF_NETLINK, 0, groups).buffer);
    bindAddress(this.#fd, address, address.length);
    this.#watch = watch(this.#fd, (failed) => {
      if (failed) this.#watch.set('readable');
      this.poll();
    });
  }

  /** Calls `onChange` now if a notification is waiting. */
  poll(): void {
    let hasChanged = false;
    while (!this.#closed && this.#takeNotification()) hasChanged = true;
    if (hasChanged) this.#onChange();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watch.close();
    close(this.#fd);
  }

  #takeNotification(): boolean {
    try {
      return read(this.#fd, buffer, buffer.length) !== WOULD_BLOCK;
    } catch (error) {
      // ENOBUFS means that notifications were lost. That is harmless, as we never parse them.
      if (errnoOf(error) === 'ENOBUFS') return true;
      throw error;
    }
  }
}
